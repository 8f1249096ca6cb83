"""Gives a result's description its rows back, where the sampler needs them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pymc_concord.data.preparation import from_rows
from pymc_concord.data.row_options import PER_ROW
from pymc_concord.data.rows import read_rows
from pymc_concord.messages.findings import collecting
from pymc_concord.spec.description import Description
from pymc_concord.spec.options import pilot_of
from pymc_concord.spec.pilot import without_factors


def with_rows(description: Description, arguments: Mapping[str, Any]) -> Description:
    """Check that `arguments` hold the rows that were fitted, and put them into the description."""
    summary, data = description.data, arguments.get("data")
    stored, named = summary.fingerprint or {}, summary.record.named or {}
    given = {name: arguments[name] for name in PER_ROW if arguments.get(name) is not None}
    if data is None and not given and not description.latent:
        return description
    if not stored:
        raise ValueError("This result needs no rows and cannot check any. Leave data= out.")
    given = named | given
    if data is None or {"data", *given} != stored.keys():
        cause = "The table is checked as a whole"
        if latent := description.latent:
            cause = f"With {latent[0]} the sampler needs the rows, and a result has none"
        wanted = " and ".join(f"{name}=" for name in stored if name not in named)
        raise ValueError(f"{cause}. Pass {wanted} as in the first fit.")
    rows = read_rows(data, replace(summary.record.options, **given), summary.names)
    for name, digest in stored.items():
        if rows.given.fingerprint[name] != digest:
            raise ValueError(
                f"{name}= is not the table that was fitted. Pass the same rows and columns, in the "
                "same order, before any transform, and with the same columns as categories."
            )
    if not description.latent:
        return description
    with collecting():  # The first fit has warned.
        again = from_rows(rows)
    if summary.loadings is not None:
        again = without_factors(pilot_of(again), summary.record.factors_asked)
    if (label := summary.record.group) is not None:
        again = again.groups[label]
    # The sampler's units are those of this S. Format 2 has a wrong inflation where there are gaps.
    kept = ("cov", "tail_inflation", "latent", "moving")
    parts = [
        replace(part, **{name: getattr(fresh, name) for name in kept})
        for part, fresh in zip(summary.parts, again.parts, strict=True)
    ]
    return replace(description, data=summary.with_parts(parts))
