"""What the cells of a column that is not known seem to hold."""

import enum
import re
from collections.abc import Sequence

_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    r"(?:A\.D\. )?(?:\d{4}([-/. ])\d\d?\1\d\d?(?!\d)|\d\d?([-/.])\d\d?\2\d\d|\d{4}[-:/]\d{3}(?:$|[T: ])|M?JD\s*\d"
    rf"|\d+\.?[- ]{_MONTH}[- ]\d|{_MONTH} \d\d?,? \d{{4}})",
    re.IGNORECASE,
)
# With days in front, it is a timedelta as pandas or Python prints one.
CLOCK = re.compile(
    r"(?:(?P<days>\d{1,5}) days?,? )?"
    r"(?P<time>(?:[01]?\d|2[0-4]):\d\d(?::\d\d(?:[.,]\d*)?)?\s*(?:[A-Za-z]+|[+-]\d\d:?\d\d)?)"
)
QUANTITY = re.compile(
    r"[~<>\u2248(\[]?\s*[+\-\u2212]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?\s*(?P<unit>[^\d\s:\-±+][^\d\s]*)?"
)
_DESIGNATION = re.compile(r"\d{4}(?:-\d{3}[A-Z]{1,3}| [A-Z]{2}\d*)")


class Contents(enum.Enum):
    DATES = enum.auto()
    CLOCKS = enum.auto()
    NUMBERS = enum.auto()
    WORDS = enum.auto()


def contents_of(cells: Sequence[str]) -> Contents:
    """Words only if no cell is anything else: a column of numbers may start with `n/a`."""
    return next((found for found in map(_contents, cells) if found != Contents.WORDS), Contents.WORDS)


def _contents(cell: str) -> Contents:
    if _DATE.match(cell):
        return Contents.DATES
    if CLOCK.fullmatch(cell):
        return Contents.CLOCKS
    return Contents.NUMBERS if QUANTITY.match(cell) and not _DESIGNATION.fullmatch(cell) else Contents.WORDS
