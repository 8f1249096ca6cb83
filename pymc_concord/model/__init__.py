"""The likelihood, the priors and the PyMC variables of a network."""
