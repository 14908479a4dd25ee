"""Delimited text as rows of cells under their headings."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rdvopt._errors import InputError, suggest
from rdvopt._files.bulk import SAMPLE, Use, regular_columns
from rdvopt._files.cells import is_bare_number
from rdvopt._files.headings import TIMES, Heading, is_unit, read_headings
from rdvopt._files.remarks import stated_unit
from rdvopt._files.source import Columns, Request

Row = tuple[int, list[str]]  # with its line number

MOST_ROWS = 5_000_000
_DELIMITERS = (",", ";", "\t", "|", " ")
_MOST_TITLE_LINES = 100
_NUMERIC = re.compile(r"\s*[+\-\u2212]?[\d.,]+(?:[eE][+-]?\d+)?\s*")
_HEAD = 200_000  # characters that tell the delimiter
_LONG = 2_000_000  # characters that repay importing pandas
_BATCH = 500  # rows that are turned into columns at a time, so that the garbage collector sees few lists


class Table(NamedTuple):
    headings: list[Heading]
    cells: Sequence[Sequence[str]]
    """By column. One that no reader wants has only a sample of those that are filled."""
    lines: Sequence[int]
    damaged: Mapping[int, str] = {}
    """What is wrong with a row as a whole. It keeps its place, in case it is not chosen."""
    remarks: Sequence[str] = ()
    """The title and the comments above the first row."""

    @classmethod
    def of(cls, headings: Sequence[str], rows: Iterable[Row], request: Request) -> "Table":
        """For a format whose headings are not in doubt."""
        return _filled(_as_requested(headings, request.columns, request.ignore), rows)


def split_text(text: str, request: Request) -> Table:
    """Find the delimiter that makes most sense of the first lines, and read the table with it."""
    columns = request.columns

    def sense(delimiter: str) -> tuple[int, int]:
        head: list[Row] = []
        with contextlib.suppress(InputError):  # the rows before a fault still tell the delimiter
            head.extend(itertools.islice(split_rows(text[:_HEAD], delimiter), _MOST_TITLE_LINES))
        if isinstance(columns, Sequence):
            return sum(len(cells) == len(columns) for _, cells in head), 0
        known = max((_known(cells, columns) for _, cells in head if _may_be_headings(cells)), default=0)
        return known, -_DELIMITERS.index(delimiter)

    delimiter = max(_DELIMITERS, key=sense)
    is_long = len(text) > _LONG and delimiter != " "
    return arrange(split_rows(text, delimiter), request, (text, delimiter) if is_long else None)


def arrange(rows: Iterable[Row], request: Request, written_as: tuple[str, str] | None = None) -> Table:
    """Skip any title, take the headings, and check that every row after them has a cell for each.

    Rows that are `written_as` a text with a delimiter may be read in bulk.
    """
    rows = iter(rows)
    head = list(itertools.islice(rows, _MOST_TITLE_LINES))
    if isinstance(request.columns, Sequence):
        headings = _as_requested(request.columns, None, request.ignore)
        start = next((index for index, (_, cells) in enumerate(head) if _has_numbers(cells) and cells[0] != "#"), 0)
        title = head[:start]
    else:
        start = _heading_row([cells for _, cells in head], request.columns) + 1
        title, written = head[: start - 1], head[start - 1][1]
        if written[0].strip() in ("#", "%") and head[start:] and len(head[start][1]) == len(written) - 1:
            written = written[1:]  # as numpy.savetxt writes a header
        headings = _as_requested(written, request.columns, request.ignore)
        if head[start:] and _are_units(head[start][1], headings):
            headings = [_with_unit(*pair) for pair in zip(headings, head[start][1], strict=False)]
            start += 1
    while headings and not headings[-1].text:
        headings.pop()
    comments = itertools.takewhile(lambda row: row[1][0].startswith("#"), head[start:])
    remarks = [" ".join(cells) for _, cells in (*title, *comments)]
    table = _in_bulk(headings, head[start:], *written_as) if written_as and head[start:] else None
    table = table or _filled(headings, itertools.chain(head[start:], rows))
    headings = [_with_remarked_unit(*pair, remarks) for pair in zip(headings, table.cells, strict=True)]
    return table._replace(headings=headings, remarks=remarks)


def is_omm(headings: list[Heading]) -> bool:
    return {"MEAN_MOTION", "RA_OF_ASC_NODE"} <= {heading.text.upper() for heading in headings}


def _heading_row(head: list[list[str]], renamed: Mapping[str, str] | None) -> int:
    counts = [_known(cells, renamed) for cells in itertools.takewhile(lambda cells: not _is_data(cells), head)]
    if counts:
        best = counts.index(max(counts))
        is_over_numbers = any(len(cells) == len(head[best]) and _has_numbers(cells) for cells in head[best + 1 :][:2])
        if counts[best] >= 2 or (counts[best] and is_over_numbers and not _has_numbers(head[best])):
            return best
    raise InputError(
        "no line names the columns, as in name,a_km,e,i_deg. Add one, "
        'or list them beside the file: columns = ["name", "a_km", "e", "i_deg"].'
    )


def _as_requested(cells: Sequence[str], columns: Columns, ignore: Sequence[str]) -> list[Heading]:
    written = [cell.strip() for cell in cells]
    if isinstance(columns, Sequence):
        if len(columns) != len(written):
            raise InputError(f"columns: it lists {len(columns)} headings, and the file has {len(written)} columns.")
        written, columns = list(columns), None
    for option, names in (("columns", columns or ()), ("ignore", ignore)):
        if absent := [name for name in names if name not in written]:
            raise InputError(f"{option}: there is no column {absent[0]!r}. {suggest(absent[0], written)}")
    return [
        Heading(name, None, "", name, is_ignored=True) if name in ignore else heading._replace(written=name)
        for name, heading in zip(written, _headings(written, columns), strict=True)
    ]


def _in_bulk(headings: list[Heading], first_rows: list[Row], text: str, delimiter: str) -> Table | None:
    def use(column: int, heading: Heading) -> Use:
        if heading.field and (heading.kind is not None or heading.field in TIMES):
            return "numbers" if all(_NUMERIC.fullmatch(cells[column]) for _, cells in first_rows) else "texts"
        return "texts" if heading.field else "sample"

    if is_omm(headings) or any(len(cells) != len(headings) for _, cells in first_rows):
        return None
    uses, first_line = list(itertools.starmap(use, enumerate(headings))), first_rows[0][0]
    if "numbers" not in uses or (columns := regular_columns(text, first_line, delimiter, uses)) is None:
        return None
    return Table(headings, columns, range(first_line, first_line + len(columns[uses.index("numbers")])))


def _filled(headings: list[Heading], rows: Iterable[Row]) -> Table:
    columns: list[list[str]] = [[] for _ in headings]
    lines: list[int] = []
    damaged: dict[int, str] = {}
    body, wants_all = _checked(rows, headings, damaged), is_omm(headings)
    while batch := list(itertools.islice(body, _BATCH)):
        lines.extend(line for line, _ in batch)
        if len(lines) > MOST_ROWS:
            raise InputError(f"it has more than the limit of {MOST_ROWS:,} rows. Split or filter it.")
        for column, (heading, kept) in enumerate(zip(headings, columns, strict=True)):
            if heading.field or wants_all:
                kept.extend([cells[column] for _, cells in batch])
            elif len(kept) < SAMPLE:
                kept.extend([cells[column] for _, cells in batch if cells[column].strip()])
    return Table(headings, columns, lines, damaged)


def _checked(rows: Iterable[Row], headings: list[Heading], damaged: dict[int, str]) -> Iterator[Row]:
    width, count = len(headings), 0
    for line, cells in rows:
        if cells[0].startswith("#"):
            if len(cells) != width or not _has_numbers(cells):
                continue
            damaged[count] = f"line {line}: {cells[0]!r} could be a name or a comment. Remove the # or the row."
        elif len(cells) != width and (len(cells) < width or any(cell.strip() for cell in cells[width:])):
            damaged[count] = (
                f"line {line}: it has {len(cells)} cells, where there are {width} columns. "
                "Mend or remove it; a cell that holds the delimiter needs quotes."
            )
            padded = zip(headings, [*cells, *[""] * width], strict=False)
            cells = [cell if heading.kind is None else "" for heading, cell in padded]  # its numbers may have shifted
        count += 1
        yield line, cells


def _are_units(cells: list[str], headings: list[Heading]) -> bool:
    """Whether the row under the headings holds their units."""
    pairs = [(heading, cell.strip(" ()[]-")) for heading, cell in zip(headings, cells, strict=False)]
    stated = [(heading, unit) for heading, unit in pairs if heading.kind is not None and unit]
    return (
        len(cells) == len(headings)
        and any(is_unit(unit) for _, unit in stated)
        and all(is_unit(unit) or heading.is_guess for heading, unit in stated)
    )


def _with_unit(heading: Heading, cell: str) -> Heading:
    unit = cell.strip(" ()[]-")
    if not unit or (heading.field and heading.kind is None and heading.field not in TIMES):
        return heading
    if heading.field and heading.unit and heading.unit.lower() != unit.lower():
        raise InputError(f"the column {heading.text!r} has another unit, {unit!r}, in the row below. Remove one.")
    return heading._replace(unit=unit)


def _with_remarked_unit(heading: Heading, cells: Sequence[str], remarks: list[str]) -> Heading:
    lacks_one = heading.kind and not heading.unit and is_bare_number(next(filter(str.strip, cells), ""))
    return (
        heading._replace(unit=stated_unit(remarks, heading.kind or ""))
        if lacks_one and not heading.is_guess
        else heading
    )


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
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
    return read_headings([(renamed or {}).get(cell.strip(), cell.strip())[:200] for cell in cells])


def _known(cells: list[str], renamed: Mapping[str, str] | None) -> int:
    return len({heading.field for heading in _headings(cells, renamed)} - {None})


def _has_numbers(cells: list[str]) -> bool:
    """Whether this may be a row of data, even a damaged one, and so must not be skipped as a title."""
    return any(_NUMERIC.match(cell) for cell in cells[1:] or cells)


def _may_be_headings(cells: list[str]) -> bool:
    """A row of data that another delimiter would have split is one long cell."""
    return not _is_data(cells if len(cells) > 1 else re.split(r"[,;\t|]", cells[0]))


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) >= max(2, len(cells) // 3)
