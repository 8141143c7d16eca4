"""A population of fixed size in any regime, as classes on a lattice, and the genealogies of its members."""
