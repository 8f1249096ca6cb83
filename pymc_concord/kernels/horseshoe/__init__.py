"""The horseshoe sampler."""
