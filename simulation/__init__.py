"""Internal: the stochastic process on a lattice, as an independent check of the solver."""
