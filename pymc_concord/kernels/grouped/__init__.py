"""The spike-and-slab sampler for several groups at once."""
