"""What `predict` and `genealogies` do with `recombination`."""
