"""The verb `predict`: a real population of fixed size, by theory or by simulation."""
