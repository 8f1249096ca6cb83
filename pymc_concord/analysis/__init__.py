"""Labelled tables and reports from a result."""
