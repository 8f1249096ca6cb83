"""The sampler of the refitted posterior on a fixed graph."""
