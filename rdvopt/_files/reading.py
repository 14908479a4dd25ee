"""Orbits from a file, for Python and for the fields of a scenario."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rdvopt._errors import InputError
from rdvopt._files.text import read_text
from rdvopt._files.tle import read_tle
from rdvopt._inputs import Inputs, Name, locate
from rdvopt._models.catalog import Catalog


class OrbitFile(Inputs):
    """A file of orbits, and which of its rows to take."""

    file: Path
    select: tuple[Name, ...] | None = None
    """Names or numbers, in the order wanted."""
    exclude: tuple[Name, ...] = ()

    def read(self) -> Catalog:
        path = locate(self.file)
        text = read_text(path)
        try:
            return self._chosen(read_tle(text))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _chosen(self, catalog: Catalog) -> Catalog:
        rows = np.arange(len(catalog)) if self.select is None else np.array([*map(catalog.index, self.select)], int)
        chosen = catalog[rows[~np.isin(rows, [*map(catalog.index, self.exclude)])]]
        if not len(chosen):
            raise InputError("the choice of rows leaves no orbit." if len(catalog) else "it holds no orbit.")
        return chosen


def read_orbits(
    file: str | Path, *, select: Iterable[str | int] | None = None, exclude: Iterable[str | int] = ()
) -> Catalog:
    """The orbits in a TLE file. `select` picks and orders rows by name or number, and `exclude` drops them."""
    arguments: dict[str, Any] = {"file": file, "select": select, "exclude": exclude}
    return OrbitFile(**arguments).read()
