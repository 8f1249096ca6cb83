"""Plots of the public tables. matplotlib is imported only when one is drawn."""
