"""Delimited text as rows of cells under their headings."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rdvopt._errors import InputError, suggest
from rdvopt._files.headings import Heading, is_unit, read_heading

Columns = Sequence[str] | Mapping[str, str] | None
Row = tuple[int, list[str]]  # with its line number

MOST_ROWS = 5_000_000
_DELIMITERS = (",", ";", "\t", "|", " ")
_MOST_TITLE_LINES = 100
_NUMERIC = re.compile(r"\s*[+\-\u2212]?[\d.,]+(?:[eE][+-]?\d+)?\s*")
_BATCH = 500  # rows that are turned into columns at a time, so that the garbage collector sees few lists


class Table(NamedTuple):
    headings: list[Heading]
    cells: list[list[str]]  # by column; empty for one that no reader wants
    lines: list[int]


def split_text(text: str, columns: Columns) -> Table:
    """Find the delimiter that makes most sense of the first lines, and read the table with it."""

    def sense(delimiter: str) -> tuple[int, int]:
        head: list[Row] = []
        with contextlib.suppress(InputError):  # the rows before a fault still tell the delimiter
            head.extend(itertools.islice(_rows(text[:200_000], delimiter), _MOST_TITLE_LINES))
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
        start = next((index for index, (_, cells) in enumerate(head) if _has_numbers(cells) and cells[0] != "#"), 0)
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
        if written[0] in ("#", "%") and head[start:] and len(head[start][1]) == len(written) - 1:
            headings.pop(0)  # as numpy.savetxt writes a header
        if head[start:] and _are_units(head[start][1], headings):
            headings = [_with_unit(*pair) for pair in zip(headings, head[start][1], strict=False)]
            start += 1
    while headings and not headings[-1].text:
        headings.pop()

    table, wants_all = Table(headings, [[] for _ in headings], []), is_omm(headings)
    body = _checked(itertools.chain(head[start:], rows), len(headings))
    while batch := list(itertools.islice(body, _BATCH)):
        table.lines.extend(line for line, _ in batch)
        if len(table.lines) > MOST_ROWS:
            raise InputError(f"it has more than the limit of {MOST_ROWS:,} rows. Split or filter it.")
        for column, heading in enumerate(headings):
            if heading.field or wants_all:
                table.cells[column].extend([cells[column] for _, cells in batch])
    return table


def is_omm(headings: list[Heading]) -> bool:
    return {"MEAN_MOTION", "RA_OF_ASC_NODE"} <= {heading.text.upper() for heading in headings}


def _checked(rows: Iterable[Row], width: int) -> Iterator[Row]:
    for line, cells in rows:
        if cells[0].startswith("#"):
            if len(cells) == width and _has_numbers(cells):
                raise InputError(f"line {line}: {cells[0]!r} could be a name or a comment. Remove the # or the row.")
            continue
        if len(cells) != width and (len(cells) < width or any(cell.strip() for cell in cells[width:])):
            raise InputError(
                f"line {line}: it has {len(cells)} cells, where there are {width} columns. "
                "Mend or remove it; a cell that holds the delimiter needs quotes."
            )
        yield line, cells


def _are_units(cells: list[str], headings: list[Heading]) -> bool:
    """Whether the row under the headings holds their units."""
    units = [cell.strip(" ()[]-") for heading, cell in zip(headings, cells, strict=False) if heading.kind is not None]
    return len(cells) == len(headings) and any(units) and all(is_unit(unit) for unit in units if unit)


def _with_unit(heading: Heading, cell: str) -> Heading:
    unit = cell.strip(" ()[]-")
    if not unit or (heading.kind is None and heading.field != "epoch"):
        return heading
    if heading.unit and heading.unit.lower() != unit.lower():
        raise InputError(f"the column {heading.text!r} has another unit, {unit!r}, in the row below. Remove one.")
    return heading._replace(unit=unit)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those that are not blank."""
    if delimiter == " ":
        joined = (
            re.sub(r"\s+(?=[(\[][^)\]]*[)\]])", "", line) if "(" in line or "[" in line else line
            for line in text.split("\n")
        )
        yield from ((line, cells) for line, each in enumerate(joined, start=1) if (cells := each.split()))
        return
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))  # a StringIO would copy it at four bytes a character
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line and any(
                cell.partition("\n")[2].count(delimiter) >= len(cells) - 1 > 0 for cell in cells
            ):
                raise csv.Error("a quoted cell takes in the rows below it")
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}. Is a quotation mark left open?") from None


def _headings(cells: list[str], renamed: Mapping[str, str] | None) -> list[Heading]:
    return [read_heading((renamed or {}).get(cell.strip(), cell.strip())[:200]) for cell in cells]


def _known(headings: list[Heading]) -> int:
    return len({heading.field for heading in headings} - {None})


def _has_numbers(cells: list[str]) -> bool:
    """Whether this may be a row of data, even a damaged one, and so must not be skipped as a title."""
    return any(_NUMERIC.match(cell) for cell in cells[1:] or cells)


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) >= max(2, len(cells) // 3)
