"""Takes checked rows to their second moments. Start at `stages.py`."""
