"""What a reader is asked and what it answers. It first lists a file's names, then reads only the rows chosen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices, Mask
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._models.bodies import EARTH, KNOWN_BODIES, Body, as_body
from rdvopt._models.catalog import Catalog
from rdvopt._models.provenance import UnreadColumn
from rdvopt._models.sgp4 import Sgp4

Columns = Sequence[str] | Mapping[str, str] | None

# A planet's constants here include its moons. Only the Earth is far from its barycentre, for the size of an orbit.
_CENTRES = {"luna": "moon"} | {
    f"{planet} {word}": planet
    for planet in KNOWN_BODIES.keys() - {"sun", "earth", "moon"}
    for word in ("barycenter", "barycentre")
}


class Request(NamedTuple):
    body: Body | None = None
    date: Epoch | None = None
    """When states are wanted."""
    needs_date: bool = False
    """Whether a state at another date is no use."""
    epoch: Epoch | None = None
    """When a table holds, if it does not say."""
    frame: str | None = None
    columns: Columns = None
    ignore: tuple[str, ...] = ()
    sheet: str | None = None

    def body_about(self, centre: str | None) -> Body:
        """The body whose constants go with a file's numbers."""
        if self.body and (not centre or self.body.name.lower() == centre.lower()):
            return self.body
        name = _CENTRES.get(centre.lower(), centre.lower()) if centre else EARTH.name
        if self.body and (self.body.name == name or not {self.body.name, name} & KNOWN_BODIES.keys()):
            return self.body
        if name not in KNOWN_BODIES:
            raise InputError(
                f"its orbits are about {name}, which is not a known body. Export them about "
                f'{self.body.name if self.body else "one that is"}, or set body = {{ name = "{name}", mu = "..." }}.'
            )
        if self.body:
            raise InputError(
                f'its orbits are about {name}, and the body here is {self.body.name}. Set body = "{name}".'
            )
        return as_body(name)


class Faults:
    """What is wrong with some rows. It matters only if they are chosen in the end."""

    def __init__(self) -> None:
        self._found: list[tuple[Indices, Callable[[int], str]]] = []

    def add(self, wrong: Mask, message: Callable[[int], str]) -> None:
        if wrong.any():
            self._found.append((np.flatnonzero(wrong), message))

    def add_each(self, messages: Mapping[int, str]) -> None:
        if messages:
            self._found.append((np.array(sorted(messages)), messages.__getitem__))

    def __bool__(self) -> bool:
        return bool(self._found)

    def refuse_any_of(self, rows: Indices) -> None:
        for wrong, message in self._found:
            if (chosen := wrong[np.isin(wrong, rows)]).size:
                raise InputError(message(int(chosen[0])))


@dataclass
class Reading:
    """The chosen rows in the file's own axes. A row with a fault has NaN for what is not known."""

    catalog: Catalog
    body: Body
    faults: Faults
    frame: str | None = None
    """None for the user's own table, which is in the problem's axes."""
    states: Array | None = None
    """From a file that tells the orbits at other epochs too: at the date wanted, or as near to it as can be."""
    seconds: Array | None = None
    """When those hold."""
    is_mean: bool = False
    notes: list[str] = field(default_factory=list)
    row_notes: dict[int, str] = field(default_factory=dict)
    columns: tuple[tuple[str, str], ...] = ()
    unread: tuple[UnreadColumn, ...] = ()


class Source(NamedTuple):
    format: str
    names: Sequence[str]
    numbers: Sequence[str] | None
    read: Callable[[Indices], Reading]
    options: tuple[str, ...] = ()
    """Which of `columns`, `ignore` and `sheet` apply."""
    aliases: Mapping[str, str] = {}
    """Further names for rows, in lower case."""
    over: Callable[[int, Array], Array] | None = None
    """From a row and some seconds since J2000, to rows of a time and a state that span those as far as it can."""
    element_set: Callable[[int], Sgp4] | None = None
