"""The spike-and-slab sampler. Start at `chain.py`."""
