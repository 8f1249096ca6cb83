"""Turns any container into checked rows, with their labels and what belongs to each."""
