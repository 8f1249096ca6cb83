"""The latent table: redraws what was not observed, beside any chain."""
