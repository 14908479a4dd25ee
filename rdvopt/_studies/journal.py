"""A sweep's CSV file, which gains a line as each case finishes and so lets the sweep be taken up again."""

import csv
from collections.abc import Iterator
from pathlib import Path

from rdvopt._errors import InputError
from rdvopt._files.writing import csv_cells, csv_line, whole_file
from rdvopt._studies.cases import Row


class Journal:
    """Its last column names the study, so that another's file is never added to."""

    def __init__(self, path: Path, columns: list[str], study: str) -> None:
        self._path, self._header, self._study, self._width = path, csv_line([*columns, "study"]), study, len(columns)

    def finished(self) -> Iterator[Row]:
        """The rows that the file holds already. A line that was cut short is dropped from it."""
        if not self._path.is_file() or not self._path.stat().st_size:
            self.rewrite([])
            return
        try:
            with self._path.open("rb+") as file:
                if file.readline(100_000) != self._header.encode():
                    raise ValueError
                while (line := file.readline()).endswith(b"\n"):
                    *row, study = csv_cells(line.decode())
                    if study != self._study or len(row) != self._width:
                        raise ValueError
                    yield [int(row[0]), *row[1:]]
                file.truncate(file.tell() - len(line))
        except (ValueError, TypeError, csv.Error):
            raise InputError(
                f"{self._path}: it holds another study, or has been changed. Name a new file, or remove it."
            ) from None
        except OSError as error:
            raise InputError(f"{self._path}: cannot add to it: {error.strerror}.") from None

    def add(self, row: Row) -> None:
        with self._path.open("ab") as file:
            file.write(csv_line([*row, self._study]).encode())

    def rewrite(self, rows: list[Row]) -> None:
        with whole_file(self._path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.write(self._header)
            file.writelines(csv_line([*row, self._study]) for row in rows)
