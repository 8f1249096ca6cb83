"""What every sampler builds on: vectors, random draws, the likelihood, the chain."""
