"""Any model whose log-likelihood a user can write down row by row."""
