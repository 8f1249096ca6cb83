"""Answers that a survey wrote as words, or as lists of the choices that were ticked."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from pymc_concord.io.cells import NUMBER, TEXT, Body, is_measurement, is_ticks
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.report import Report, unreadable
from pymc_concord.messages import Text, join, listing, quote, say

_PAIRS = ("false", "true"), ("no", "yes"), ("n", "y"), ("-", "+")
_ABBREVIATION = re.compile(r"(?!YES|NO$|TRUE|FALSE)[A-Z]{2,5}")
_MOST_LABELS, _FEWEST_ITEMS, _SAMPLED = 11, 3, 200


def code_answers(body: Body, options: ReadOptions, report: Report) -> None:
    """Give each variable whose cells are mostly the labels of one scale their places in it."""
    if not options.answers:
        return
    names, kept, kinds, values = body.by_variable(options.in_rows)
    scales = [{label.casefold(): at for at, label in enumerate(each)} for each in options.answers]
    seen, coded = set[str](), []
    for k in np.flatnonzero(kept & (kinds == TEXT).any(axis=1)).tolist():
        cells = [cell.casefold() for cell in body.texts(k, options.in_rows)]
        seen.update(cells)
        scale = max(scales, key=lambda each: sum(cell in each for cell in cells))
        known, filled = np.array([cell in scale for cell in cells]), kinds[k] >= NUMBER
        if known.sum() > (filled & ~known).sum():
            # Any other cell is left as text, to be refused by name.
            values[k] = [scale.get(cell, np.nan) for cell in cells]
            kinds[k, filled], kinds[k, known] = TEXT, NUMBER
            coded.append(names[k])
    for scale in (scale for scale in scales if seen.isdisjoint(scale)):
        raise unreadable("no variable holds the {answers} {}. Check the spelling.", listing(scale))
    if coded:
        report.note("The answers in {} were numbered from 0, in the given order.", listing(coded))


def code_pairs(body: Body, options: ReadOptions, report: Report) -> None:
    """Read the columns of two words, such as No and Yes, as 0 and 1."""
    found, coded = _labels(body, options, None), []
    for j, labels in found.items():
        words = {label.casefold(): label for label in labels}
        pair = next((pair for pair in _PAIRS if words.keys() <= set(pair)), None)
        # Two labels of a longer rating, which other columns show, are not in alphabetical order.
        if not pair and (len(words) != 2 or any(labels < other for other in found.values())):
            continue
        order = list(pair or sorted(words))
        for i, cell in enumerate(body.texts(j)):
            if cell.casefold() in words:
                body.values[i, j], body.kinds[i, j] = order.index(cell.casefold()), NUMBER
        if pair != _PAIRS[0]:
            coded.append(f"{quote(words.get(order[1], order[1]))} in {quote(body.names[j])}")
    if coded:
        said = "Of two answers, one was read as 0 and this one as 1: {}. {answers} sets the order."
        report.note(said, join(coded))


def point_out_words(body: Body, options: ReadOptions) -> Text | None:
    """Say how to read the columns of words that were asked for, or that share their labels."""
    found = _labels(body, options, _SAMPLED)
    uses = Counter(label for labels in found.values() for label in labels)
    fewest = 1 if options.include is not None or options.answers else _FEWEST_ITEMS
    items = [j for j, own in found.items() if sum(uses[label] >= fewest for label in own) > 1]
    if not items:
        return None
    return say(
        "The answers in {} are words, such as {}. List their labels from the lowest to the highest "
        "in {answers}. Columns of just two words are also read if {include} names them.",
        listing((body.names[j] for j in items), 3),
        listing(sorted(max((found[j] for j in items), key=len)), _MOST_LABELS),
    )


def _labels(body: Body, options: ReadOptions, most: int | None) -> dict[int, set[str]]:
    """Find the columns that hold a few words over and over, and list those words."""
    places = np.flatnonzero(body.columns & ~(body.kinds == NUMBER).any(axis=0)).tolist()
    places = [j for j in places if (body.kinds[:, j] == TEXT).any()]
    rows = np.flatnonzero(body.rows)[:most].tolist()
    table = [[body.text(i, j) for j in places] for i in rows]
    times = [Counter(column) for column in zip(*table, strict=True)]
    # Under the header, some lines may give the questions' texts. Nothing in them comes again.
    answered = (
        (body.kinds[i] == NUMBER).any()
        or any(times[at][cell] > 1 for at, cell in enumerate(row) if cell)
        for i, row in zip(rows, table, strict=True)
    )
    start = next((n for n, each in enumerate(answered) if each), 0)
    found = {}
    for at, j in enumerate(places):
        cells = {table[n][at]: body.kinds[rows[n], j] == TEXT for n in range(start, len(rows))}
        words = {cell for cell, worded in cells.items() if worded}
        labels = words | (spelt_as_missing(list(cells), words, options) - {"NA"})
        if 0 < len(labels) <= min(_MOST_LABELS, len(rows) - 1) and not any(
            map(is_measurement, labels)
        ):
            found[j] = labels
    return found


def spelt_as_missing(cells: Sequence[str], words: set[str], options: ReadOptions) -> set[str]:
    """Find the labels that elsewhere mean missing: "none", "-" beside "+", "NA" beside "EU"."""
    labels = {"none", "-", "--"} if words & {"+", "++"} else {"none"}
    found = {cell for cell in set(cells) if cell.casefold() in labels}
    if words and "NA" in cells and all(map(_ABBREVIATION.fullmatch, words)):
        found.add("NA")
    gaps = {spelling.casefold() for spelling in options.missing_values}
    return {cell for cell in found if cell.casefold() not in gaps}


def drop_ticks(body: Body, report: Report) -> None:
    """Set aside the columns in which cells such as "1,3" stand among whole numbers."""
    worded = (body.kinds == TEXT) & (body.kinds == NUMBER).any(axis=1, keepdims=True)
    for j in np.flatnonzero(body.columns & worded.any(axis=0)).tolist():
        cells = (body.text(i, j) for i in np.flatnonzero(worded[:, j]).tolist())
        if is_ticks(first := next(cells)) and all(map(is_ticks, cells)):
            body.set_aside([j], "columns of several choices", report)
            report.note(
                "In {}, {} was taken for a list of ticked choices. If it is a number, set "
                "{decimal:,}.", quote(body.names[j]), quote(first),
            )  # fmt: skip
