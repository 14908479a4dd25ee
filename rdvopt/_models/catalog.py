"""Many named orbits, held as arrays."""

import copy
import functools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, overload

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._epochs import Epoch, epoch_at, require_one_kind
from rdvopt._errors import InputError, suggest, within
from rdvopt._models.bodies import EARTH, SUN, Body
from rdvopt._models.elements import Elements
from rdvopt._models.orbits import Orbit, as_orbit
from rdvopt._models.planets import osculating, require_a_date
from rdvopt._models.provenance import Provenance, warnings_of

_MANY = 1000  # names, whose hashes are quicker to sort than to put in a set
_MINOR_PLANET = re.compile(r"(?:\(?(\d+)\)? )?([^\W\d][^(]*)?(?:\((.+)\))?")


class Catalog:
    """Orbits in rows. `catalog["name"]` or `catalog[3]` is an `Orbit`; a list, a slice or a mask gives a catalogue.

    `epochs` are `Epoch.seconds` of the kind that `dated` says, and NaN where a row has none. A row is also found by
    its entry in `numbers`, such as a satellite's catalogue number. `extras` are a file's further columns, in SI.
    For element sets, `mean` holds SGP4's mean elements, at their own epochs and about the equator of those dates.
    """

    _stands_for_a_list = True  # so that a dotted field reaches its rows
    _provenance: tuple[Provenance, ...] = ()
    _planets: tuple[str | None, ...] = ()  # for each row, unless none is one
    _motions: tuple[Any, ...] = ()  # for each row a file's `Motion` or None, once a problem has asked for them

    def __init__(
        self,
        names: Sequence[str],
        elements: Elements,
        epochs: Any = np.nan,
        dated: bool = True,
        numbers: Sequence[str] | None = None,
        extras: Mapping[str, Array] | None = None,
        mean: "Catalog | None" = None,
    ) -> None:
        self.names = tuple(names)
        self.numbers = None if numbers is None else tuple(numbers)
        self.dated, self.extras, self.mean = dated, dict(extras or {}), mean
        self._table = np.empty((len(self.names), 7))
        for column, values in enumerate((*elements, epochs)):
            self._table[:, column] = values
        self._table.flags.writeable = False

    @property
    def elements(self) -> Elements:
        """Each an array with a row for each orbit."""
        return Elements(*self._table.T[:6])

    @property
    def epochs(self) -> Array:
        """Each orbit's, in seconds as an `Epoch` counts them; NaN where it has none."""
        return self._table[:, 6]

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was passed over or assumed in reading it from a file. A problem's result repeats them."""
        return warnings_of(self._provenance)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Orbit]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        return f"<Catalog of {len(self)} orbits>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Catalog):
            return False
        same_rows = (self.names, self.dated, self._planets) == (other.names, other.dated, other._planets)
        return same_rows and np.array_equal(self._table, other._table, equal_nan=True)

    def __hash__(self) -> int:
        return hash(self.names)

    @overload
    def __getitem__(self, key: str | int) -> Orbit: ...
    @overload
    def __getitem__(self, key: slice | Iterable[Any]) -> Self: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str | int | np.integer):
            row = self.index(key) if isinstance(key, str) else int(key)
            return Orbit(**self._fields(row))._read_from(self._provenance)
        if isinstance(key, slice) or (isinstance(key, np.ndarray) and key.dtype.kind in "biu"):
            return self._take(np.arange(len(self))[key])
        return self._take(
            np.array([self.index(each) if isinstance(each, str) else each for each in key], dtype=np.intp)
        )

    def index(self, name: str) -> int:
        """The row of this `name` or number, whatever its letter case."""
        rows = self._rows.get(name) or self._rows.get(_folded(name))
        if not rows:
            # Comparing with every name of a large catalogue would take a minute.
            alike = [each for each in self.names if len(self) <= 5000 or each[:3].casefold() == name[:3].casefold()]
            raise InputError(f"there is no orbit named {name!r}. {suggest(name, (alike or self.names)[:5000])}")
        if len(rows) > 1:
            raise InputError(f"{name!r} could be {' or '.join(repr(self.names[row]) for row in rows[:3])}: say which.")
        return rows[0]

    @functools.cached_property
    def _rows(self) -> dict[str, list[int]]:
        loose: dict[str, list[int]] = {}
        for row, name in enumerate(self.names):
            # "433 Eros (A898 PA)" and "(1) Ceres" are also known by their parts.
            parts = match.groups("") if (match := _MINOR_PLANET.fullmatch(name)) else ()
            for key in set(map(_folded, (name, *parts, *(self.numbers[row : row + 1] if self.numbers else ())))) - {""}:
                loose.setdefault(key, []).append(row)
        return loose | {name: [row] for row, name in enumerate(self.names)}

    def _take(self, rows: Indices) -> Self:
        taken = object.__new__(type(self))
        taken.names = tuple([self.names[row] for row in rows.tolist()])
        taken.numbers = self.numbers and tuple([self.numbers[row] for row in rows.tolist()])
        taken.dated, taken._table = self.dated, self._table[rows]
        taken.extras = {name: column[rows] for name, column in self.extras.items()}
        taken.mean = self.mean and self.mean._take(rows)
        taken._provenance = self._provenance
        taken._motions = self._motions and tuple([self._motions[row] for row in rows.tolist()])
        if self._planets:
            taken._note_planets([self._planets[row] for row in rows.tolist()])
        taken._table.flags.writeable = False
        return taken

    @classmethod
    def of(cls, orbits: Iterable[Orbit], body: Body = EARTH) -> Self:
        """A catalogue of some `orbits` about a `body`. One with no name gets its number in the list, from 1."""
        orbits = [as_orbit(orbit, str(row)) for row, orbit in enumerate(orbits)]
        epochs = [orbit.epoch for orbit in orbits if orbit.epoch]
        require_one_kind(epochs)
        catalog = cls(
            [orbit.name or str(row + 1) for row, orbit in enumerate(orbits)],
            Elements(*np.reshape([orbit.elements(body) for orbit in orbits], (-1, 6)).T),
            [orbit.epoch.seconds if orbit.epoch else np.nan for orbit in orbits],
            all(epoch.dated for epoch in epochs),
        )
        catalog._provenance = tuple(dict.fromkeys(each for orbit in orbits for each in orbit._provenance))
        return catalog._note_planets([orbit.planet for orbit in orbits])

    def _note_planets(self, planets: Sequence[str | None]) -> Self:
        self._planets = tuple(planets) if any(planets) else ()
        return self

    def _stored(self) -> dict[str, Any]:
        """The form in a result's JSON: a list for each column."""
        columns = dict(zip((*Elements._fields, "epochs"), self._table.T.tolist(), strict=True))
        planets = {"planets": self._planets} if self._planets else {}
        motions = {"motions": [each and each.stored() for each in self._motions]} if any(self._motions) else {}
        return {"names": self.names, "numbers": self.numbers, "dated": self.dated, **columns, **planets, **motions}

    @classmethod
    def _restored(cls, stored: dict[str, Any]) -> Self:
        *elements, epochs = (np.array(stored[key], dtype=float) for key in (*Elements._fields, "epochs"))
        catalog = cls(stored["names"], Elements(*elements), epochs, stored["dated"], stored["numbers"])
        return catalog._note_planets(stored.get("planets", ()))

    def _fields(self, row: int) -> dict[str, Any]:
        """A row as the fields of an Orbit."""
        *elements, seconds = self._table[row].tolist()
        epoch = None if np.isnan(seconds) else epoch_at(seconds, self.dated)
        if self._planets and self._planets[row]:
            return {"name": self.names[row], "epoch": epoch, "planet": self._planets[row]}
        return {"name": self.names[row], "epoch": epoch, **dict(zip(Elements._fields, elements, strict=True))}


def repeated(names: Iterable[str]) -> list[str]:
    names = tuple(names)
    if len(names) > _MANY and np.diff(np.sort(np.fromiter(map(hash, names), np.intp, len(names)))).all():
        return []
    return [name for name, count in Counter(names).items() if count > 1]


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def planets_in(catalog: Catalog) -> tuple[str | None, ...]:
    """For each row; or nothing, if none is one."""
    return catalog._planets


def touching(timed: Array, planets: Sequence[str | None], zero: Epoch, times: Any, mu: float = SUN.mu) -> Array:
    """Rows of `timed_elements`, with each planet's conic the one that it is on at its time.

    The times are seconds from `zero`, and broadcast with the rows as the last axis.
    """
    if not any(planets):
        return timed
    times = np.broadcast_to(times, np.broadcast_shapes(np.shape(times), (len(timed),)))
    table = np.broadcast_to(timed, (*times.shape, 7)).copy()
    for row, planet in enumerate(planets):
        if planet:
            elements = osculating(planet, zero.seconds + times[..., row], mu)
            table[..., row, :] = np.stack([*elements, times[..., row]], axis=-1)
    return table


def timed_elements(catalog: Catalog, zero: Epoch, field: str, planets_at: float = 0.0) -> Array:
    """The elements with, in a last column, the seconds from `zero` at which they hold."""
    table = catalog._table.copy()
    table[:, 6] -= zero.seconds
    if planet := next(filter(None, catalog._planets), None):
        try:
            require_a_date(planet, zero)
            table = touching(table, catalog._planets, zero, planets_at)
        except InputError as error:
            raise within(field, error) from None
    if math.isnan(table[:, 6].sum()):
        name = catalog.names[np.argmax(np.isnan(table[:, 6]))]
        raise InputError(f'{field}: {name!r} has no epoch, so its position is unknown. Give one, as in epoch = "0 d".')
    if zero.dated != catalog.dated:
        try:
            require_one_kind([zero, epoch_at(catalog.epochs[0], catalog.dated)])
        except InputError as error:
            raise within(field, error) from None
    return table


def joined(one: Catalog, other: Catalog) -> Catalog:
    """With the first one's extra columns, which are zero for the other."""
    table = np.vstack([one._table, other._table])
    extras = {name: np.r_[column, np.zeros(len(other), column.dtype)] for name, column in one.extras.items()}
    numbers = one.numbers and (*one.numbers, *(other.numbers or [""] * len(other)))
    catalog = Catalog(one.names + other.names, Elements(*table.T[:6]), table[:, 6], one.dated, numbers, extras)
    catalog._provenance = (*one._provenance, *other._provenance)
    if one._motions or other._motions:
        catalog._motions = tuple(motion for each in (one, other) for motion in each._motions or [None] * len(each))
    return catalog._note_planets([planet for each in (one, other) for planet in each._planets or [None] * len(each)])


def motions_in(catalog: Catalog) -> tuple[Any, ...]:
    """For each row; or nothing, if no problem has asked for them."""
    return catalog._motions


def with_motions(catalog: Catalog, motions: Iterable[Any]) -> Catalog:
    copied = copy.copy(catalog)
    copied._motions = tuple(motions)
    return copied
