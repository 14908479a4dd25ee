"""A sweep's CSV file, which gains a line as each case finishes and so lets the sweep be taken up again."""

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import filelock

from rdvopt._errors import InputError
from rdvopt._files.text import decoded
from rdvopt._files.writing import csv_cells, csv_line, require_writable, unguarded, whole_file
from rdvopt._solvers.status import Status
from rdvopt._studies.cases import RESULTS, Row, Study

_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?")
_WITH_DECIMAL_COMMA = re.compile(r"[+-]?(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d+)?(?:[eE][+-]?\d+)?")
_OUR_START = b'"case",'


class Journal:
    """Its column `study` keeps another study from adding to it, and while it is open a lock keeps out another run."""

    def __init__(self, path: Path, columns: list[str], study: str) -> None:
        self._name, self._path = path, path.resolve()
        self._columns, self._study = [*columns, "study"], study
        self._lock = filelock.FileLock(self._path.with_name(f".{self._path.name}.lock"), timeout=0)
        self._further: list[str] = []  # headings of columns that the user has added
        self._notes: dict[int, list[str]] = {}  # their cells, by case
        self._order: list[int] = []  # the cases as the file has them

    def __enter__(self) -> Self:
        require_writable(self._path.parent)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self._name}: another sweep is writing it. Wait for that, or name another file."
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            Path(self._lock.lock_file).unlink()
        self._lock.release()

    def finished(self, study: Study, cases: Iterable[Mapping[str, Any]]) -> dict[int, Row]:
        """The rows that the file holds already, by case. A line that was cut short is dropped from it."""
        try:
            content = self._path.read_bytes() if self._path.is_file() else b""
        except OSError as error:
            raise InputError(f"{self._name}: cannot read it: {error.strerror}.") from None
        if (rows := self._as_written(content)) is None:
            rows = self._as_resaved(content, study, cases) if content else {}
            self._rewrite(list(rows.values()))
        return rows

    def add(self, row: Row) -> None:
        """A case that was there already is superseded."""
        try:
            with self._path.open("ab") as file:
                file.write(self._line(row).encode())
        except OSError as error:
            raise InputError(
                f"{self._name}: cannot add to it: {error.strerror}. The cases in it are kept: "
                "mend that, and run the sweep again to finish it."
            ) from None
        self._order.append(row[0])

    def put_in_order(self, rows: list[Row]) -> None:
        if self._order != [row[0] for row in rows]:
            self._rewrite(rows)

    def _line(self, row: Row) -> str:
        return _with_notes(csv_line([*row, self._study]), self._notes.get(row[0], [""] * len(self._further)))

    def _rewrite(self, rows: list[Row]) -> None:
        with whole_file(self._path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.write(_with_notes(csv_line(self._columns), self._further))
            file.writelines(map(self._line, rows))
        self._order = [row[0] for row in rows]

    def _as_written(self, content: bytes) -> dict[int, Row] | None:
        """None unless the file is just as this class writes it."""
        header, rows = csv_line(self._columns).encode(), []
        if not (content.startswith(header) and content.endswith(b"\n")):
            return None
        try:
            for line in content[len(header) :].splitlines():
                number, *cells, study = csv_cells(line.decode())
                if study != self._study or len(cells) + 2 != len(self._columns):
                    return None
                rows.append([int(number), *cells])
        except (ValueError, TypeError, csv.Error):
            return None
        self._order = [row[0] for row in rows]
        return {row[0]: row for row in rows}

    def _as_resaved(self, content: bytes, study: Study, cases: Iterable[Mapping[str, Any]]) -> dict[int, Row]:
        """A spreadsheet changes delimiters, quotes and encodings. It makes 7 of 007, so inputs are made anew."""
        rows, first_result = {}, 1 + len(study.fields)
        has_decimal_commas = False
        for line, cells in self._records(content):
            own, notes = [cell.strip() for cell in cells[: len(self._columns)]], cells[len(self._columns) :]
            if not (own[0] or own[-1]):
                raise InputError(f"{self._name}: line {line} is no case of the sweep. Move it to another file.")
            has_decimal_commas |= any("," in each and _NUMBER.fullmatch(each) for each in own[first_result:-1])
            results = [_cell(each) for each in own[first_result:-1]]
            status, *numbers, _ = results[: len(RESULTS)]
            is_sound = (
                status in tuple(Status) and numbers[3] is not None and not any(isinstance(n, str) for n in numbers)
            )
            if own[-1] != self._study or not re.fullmatch(r"\d+([.,]0*)?", own[0]) or not is_sound:
                raise self._refusal(f"line {line} is of another study, or has been changed")
            number = int(_cell(own[0]))
            rows[number], self._notes[number] = results, notes
        if has_decimal_commas:  # the file is written anew with decimal points
            self._notes = {number: list(map(_with_point, notes)) for number, notes in self._notes.items()}
        known = {
            number: [number, *study.inputs((number, case), study.posed((number, case))), *rows[number]]
            for number, case in enumerate(cases)
            if number in rows
        }
        if len(known) < len(rows):
            raise self._refusal(f"this study has no case {min(rows.keys() - known.keys())}")
        return known

    def _records(self, content: bytes) -> Iterator[tuple[int, list[str]]]:
        """Each line's number, and its cells: ours in our order, and then the user's."""
        lines, last = self._split(content)
        (_, headings), *records = lines
        ours = [[each.strip() for each in headings].index(name) for name in self._columns]
        order = ours + [index for index in range(max(len(cells) for _, cells in lines)) if index not in ours]
        self._further = [headings[index] if index < len(headings) else "" for index in order[len(ours) :]]
        for line, cells in records:
            cells = [cells[index] if index < len(cells) else "" for index in order]
            # Only a line that was being added can be cut: it starts with a case, and ends before its study does.
            case, *_, study = (cell.strip() for cell in cells[: len(ours)])
            is_ours = content.startswith(_OUR_START) and case.isdecimal() and not any(cells[len(ours) :])
            is_cut_short = line == last and is_ours and study != self._study and self._study.startswith(study)
            if not is_cut_short:
                yield line, cells

    def _split(self, content: bytes) -> tuple[list[tuple[int, list[str]]], int]:
        """The lines that are not blank, and the number of the last if it has no end."""
        with contextlib.suppress(InputError, csv.Error):
            if content.startswith(_OUR_START):
                with contextlib.suppress(UnicodeDecodeError):  # a cut may have split the last character
                    content = codecs.getincrementaldecoder("utf-8")().decode(content).encode()
            text = re.sub(r"\Asep=.\n", "\n", decoded(content))
            for delimiter in ",;\t":
                reader = csv.reader(io.StringIO(text), delimiter=delimiter)
                lines = [(reader.line_num, row) for row in reader if any(map(str.strip, row))]
                if lines and set(self._columns) <= set(map(str.strip, lines[0][1])):
                    return lines, 0 if text.endswith("\n") else reader.line_num
        raise self._refusal("it holds another study, or has been changed")

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._name}: {cause}. Name a new file, or remove it.")


def _with_notes(line: str, notes: list[str]) -> str:
    """The user's cells stay as they are, formulas and line breaks included."""
    if not notes:
        return line
    rest = io.StringIO()
    csv.writer(rest, lineterminator="\n").writerow(["", *notes])
    return line.removesuffix("\n") + rest.getvalue()


def _with_point(text: str) -> str:
    return text.replace(".", "").replace(",", ".") if _WITH_DECIMAL_COMMA.fullmatch(text) else text


def _cell(text: str) -> Any:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) or text in ("nan", "inf") else unguarded(text)
