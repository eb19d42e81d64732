"""Gap distributions: the contract that every model uses, and the families that meet it."""
