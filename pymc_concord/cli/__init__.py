"""The `pymc-concord` command, thin over the public functions."""

from pymc_concord.cli.command import main

__all__ = ["main"]
