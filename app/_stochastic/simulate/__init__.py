"""The verb `simulate`: the stochastic process itself."""
