"""What the names of rows and columns say about their role."""

import re
import unicodedata

from pymc_concord.tables.names import FEATURES, ID_ENDING

# Headings of a column that names variables, and so a hint that the variables are in rows.
FEATURE_WORD = re.compile(
    rf"({FEATURES}|probe|lipid|transcript|peptide|#?otu|asv|clade)s?"
    r"([ _.]?(name|symbol|id|group|accession)s?)?( ?[/\\].+)?|id_ref",
    re.I,
)
# Labels of a row that sorts the columns into groups, which makes those columns samples.
GROUP_WORD = re.compile(r"(factor|group|label|condition|treatment)s?|class", re.I)
# Headings of numbers that describe a variable. Where variables are rows, they are no samples.
ANNOTATION_WORD = re.compile(
    r"chr(om(osome)?)?|start|end|stop|strand|(gene[ _]?|effective[ _]?)?length|(row )?m/?z"
    r"|(row )?retention[ _.]?time.*|rt|.*(gene|entrez|tax)[ _.]?id|entrez",
    re.I,
)
# These may be samples too, so they are only pointed out.
TALLY_WORD = re.compile(
    r"(n|num|number of|#)[ _.][a-z]{3}\D*|.*(peptides|sequences|coverage|score|p.?value)\D*", re.I
)
LIMIT_WORD = re.compile(r"([LU]?LO[DQ]|(?i:detection limit|limit of \w+))( \D*)?")
SUMMARY_WORD = re.compile(r"((grand )?totals?|sum|mean|average):?", re.I)
# These count only beside one of those: SD is also a state.
STATISTIC_WORD = re.compile(r"(sd|st\.? ?d(ev)?|sem?|var(iance)?|median|min|max|count|n):?", re.I)

# "Unnamed: 0" and "...1" are what pandas and R call row names that were read and saved again.
_ID = re.compile(
    rf"{ID_ENDING}|(sample|subject|patient|participant|respondent|row)s?"
    r"([ _.]?(id|name|names|no\.?|number))?|name|index|unnamed: 0|\.\.\.1",
    re.I,
)


def is_id_name(name: str | int) -> bool:
    """Whether a heading such as "id", "Patient ID" or "sample" announces identifiers."""
    return isinstance(name, str) and len(name) < 100 and bool(_ID.fullmatch(name))


def names_labels(corner: str) -> bool:
    """Whether a line's first cell is the heading of ids or of the variables' names."""
    return is_id_name(corner) or bool(FEATURE_WORD.fullmatch(corner))


def name_key(name: str | int) -> str:
    """What two names must share to be taken for the same."""
    return unicodedata.normalize("NFC", str(name).strip())
