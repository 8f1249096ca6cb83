"""Gives a result's description its rows back, where the sampler needs them."""

from dataclasses import replace
from typing import Any

from pymc_concord.data.preparation import from_rows
from pymc_concord.data.rows import read_rows
from pymc_concord.spec.description import Description


def with_rows(description: Description, data: Any, covariates: Any) -> Description:
    """Check that these are the rows that were fitted, and put them into the description."""
    moments = description.data
    stored = moments.fingerprint or {}
    arguments = " and ".join(f"{name}=" for name in stored)
    if data is None and covariates is None and not description.latent:
        return description
    if not stored:
        raise ValueError("This result needs no rows and cannot check any. Leave data= out.")
    if data is None or (covariates is not None) != ("covariates" in stored):
        cause = "The table is checked as a whole"
        if description.latent:
            cause = (
                f"With {description.latent[0]} the sampler needs the rows, and a result has none"
            )
        raise ValueError(f"{cause}. Pass {arguments} as in the first fit.")
    rows = read_rows(data, replace(moments.record.options, covariates=covariates), moments.names)
    for name, digest in stored.items():
        if rows.fingerprint[name] != digest:
            raise ValueError(
                f"{name}= is not the table that was fitted. Pass the same rows and columns, in the "
                "same order, before any transform, and with the same columns as categories."
            )
    if not description.latent:
        return description
    again = from_rows(rows)  # Format 2 holds a wrong inflation where there are gaps.
    return description.with_data(latent=again.latent, tail_inflation=again.tail_inflation)
