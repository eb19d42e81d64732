"""All that touches a user's data. It leaves here checked and typed, with its units, labels and levels settled."""
