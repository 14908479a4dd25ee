"""Delimited text as rows of cells under their headings."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rdvopt._errors import InputError, suggest
from rdvopt._files.headings import Heading, read_heading

Columns = Sequence[str] | Mapping[str, str] | None
Row = tuple[int, list[str]]  # with its line number

MOST_ROWS = 5_000_000
_DELIMITERS = (",", ";", "\t", "|", " ")
_MOST_TITLE_LINES = 100
_NUMERIC = re.compile(r"\s*[+\-\u2212]?[\d.,]+(?:[eE][+-]?\d+)?\s*")


class Table(NamedTuple):
    headings: list[Heading]
    cells: list[Sequence[str]]  # by column
    lines: list[int]


def split_text(text: str, columns: Columns) -> Table:
    """Find the delimiter that makes most sense of the first lines, and read the table with it."""

    def sense(delimiter: str) -> tuple[int, int]:
        try:
            head = list(itertools.islice(_rows(text[:200_000], delimiter), _MOST_TITLE_LINES))
        except InputError:
            return 0, 0
        if isinstance(columns, Sequence):
            return sum(len(cells) == len(columns) for _, cells in head), 0
        known = max((_known(_headings(cells, columns)) for _, cells in head if not _is_data(cells)), default=0)
        return known, -_DELIMITERS.index(delimiter)

    return arrange(_rows(text, max(_DELIMITERS, key=sense)), columns)


def arrange(rows: Iterable[Row], columns: Columns) -> Table:
    """Skip any title, take the headings, and check that every row after them has a cell for each."""
    rows = iter(rows)
    head = list(itertools.islice(rows, _MOST_TITLE_LINES))
    if isinstance(columns, Sequence):
        headings = [read_heading(each) for each in columns]
        start = next((index for index, (_, cells) in enumerate(head) if _is_data(cells)), 0)
    else:
        candidates = [
            _headings(cells, columns) for _, cells in itertools.takewhile(lambda row: not _is_data(row[1]), head)
        ]
        if not candidates or _known(headings := max(candidates, key=_known)) < 2:
            raise InputError(
                "no line names the columns, as in name,a_km,e,i_deg. Add one, "
                'or list them beside the file: columns = ["name", "a_km", "e", "i_deg"].'
            )
        start = candidates.index(headings) + 1
        written = [cell.strip() for cell in head[start - 1][1]]
        if absent := [name for name in columns or () if name not in written]:
            raise InputError(f"columns: there is no column {absent[0]!r} to rename. {suggest(absent[0], written)}")
    while headings and not headings[-1].text:
        headings.pop()

    lines, body, width = [], [], len(headings)
    for line, cells in itertools.chain(head[start:], rows):
        if cells[0].startswith("#") and not (len(cells) == width and _is_data(cells)):
            continue
        if len(cells) != width and (len(cells) < width or any(cell.strip() for cell in cells[width:])):
            raise InputError(
                f"line {line}: it has {len(cells)} cells, where there are {width} columns. "
                "Mend or remove it; a cell that holds the delimiter needs quotes."
            )
        lines.append(line)
        body.append(cells)
        if len(body) > MOST_ROWS:
            raise InputError(f"it has more than the limit of {MOST_ROWS:,} rows. Split or filter it.")
    return Table(headings, [[cells[column] for cells in body] for column in range(width)], lines)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those that are not blank."""
    if delimiter == " ":
        joined = (
            re.sub(r"\s+(?=[(\[][^)\]]*[)\]])", "", line) if "(" in line or "[" in line else line
            for line in text.split("\n")
        )
        yield from ((line, cells) for line, each in enumerate(joined, start=1) if (cells := each.split()))
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, cells) for cells in reader if any(map(str.strip, cells)))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Is a quotation mark left open?") from None


def _headings(cells: list[str], renamed: Mapping[str, str] | None) -> list[Heading]:
    return [read_heading((renamed or {}).get(cell.strip(), cell.strip())[:200]) for cell in cells]


def _known(headings: list[Heading]) -> int:
    return len({heading.field for heading in headings} - {None})


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) >= max(2, len(cells) // 3)
