"""Sweeps and random draws on plain arrays. Nothing here knows about PyMC."""
