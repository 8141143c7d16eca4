"""From data back to parameters: a likelihood for summaries of the data, emulated over the prior's box.

priors      each parameter's range, as the unit interval
summaries   replicates' trajectories → a few numbers that are nearly Gaussian
emulator    the summaries' mean and covariance at any point, from those at a few
search      where to run the forward model next, and the posterior
advice      what the posterior fixes, and what a further measurement would add
"""
