"""The `pymc-concord` command, which reads a file, calls `fit` and writes what it found."""

from pymc_concord.cli.command import main

__all__ = ["main"]
