"""Internal: growth laws, kernels, units and errors, as plain immutable data."""
