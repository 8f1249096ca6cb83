"""Dates in a local style, which can often be read in several ways."""

import numpy as np
import pandas as pd

_DAYS = "%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%Y%m%d"
_SHORT_YEARS = "%d %m %y", "%m %d %y", "%y %m %d", "%d %b %y"
_MONTHS = "%Y %m", "%m %Y", "%b %Y", "%Y%m"
_CLOCK = r"\b(\d\d?:\d\d.*)"
_YEARS = 1800, 2100


def readings(labels: pd.Index) -> list[np.ndarray]:
    """List the different ways in which all labels can be read as dates, in seconds."""
    text = pd.Series(labels.astype(str), dtype=object).str.lower()
    days = text.str.replace(_CLOCK, "", regex=True)
    days = days.str.replace(r"([a-z]{3})[a-z]+", r"\1", regex=True)
    days = days.str.replace(r"\b(mon|tue|wed|thu|fri|sat|sun)\b|[^\da-z_]", " ", regex=True)
    days, found = days.str.split().str.join(" "), list[np.ndarray]()
    for style in _DAYS + _SHORT_YEARS + _MONTHS:
        dates = pd.to_datetime(days, format=style, errors="coerce")
        if dates.dt.year.between(*_YEARS).all():
            clock = "2000-01-01 " + text.str.extract(_CLOCK)[0].fillna("0:00")
            clock = pd.to_datetime(clock, format="mixed", errors="coerce", utc=True)
            seconds = ((dates - dates.min()) + (clock - clock.min())).dt.total_seconds().to_numpy()
            found += [seconds] * (not any(np.array_equal(seconds, each) for each in found))
    return found


def runs_backwards(labels: pd.Index, later: np.ndarray | None = None) -> bool:
    """Whether the labels are dates that mostly fall, however they are read.

    `later` lists the rows that are compared with the one before; by default, all.
    """
    later = np.arange(1, len(labels)) if later is None else later
    keys = readings(labels) if readings(labels[:1]) else []
    if not keys:
        # A month's name in any language tells nothing, but the year and the days within it do.
        pattern = r"^(\d\d?)\W+(?:de )?[^\W\d]{3,}\W+(?:de )?(\d{4})\b"
        parts = pd.Series(labels.astype(str), dtype=object).str.extract(pattern)
        keys = [np.asarray(parts[1].astype(float) * 32 + parts[0].astype(float))]
    steps = [key[later] - key[later - 1] for key in keys]
    return all(np.sum(each < 0) > 3 * np.sum(each > 0) for each in steps)
