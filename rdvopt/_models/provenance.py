"""How orbits were read from a file. It stays with them, so that a result can warn of what was passed over."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rdvopt._epochs import Epoch
from rdvopt._inputs import Inputs


class UnreadColumn(NamedTuple):
    heading: str
    """As the file has it."""
    unit: str
    """As far as one can be told."""
    has_numbers: bool
    is_noted: bool = False
    """Whether a note names it already."""


class Provenance(NamedTuple):
    file: Path | None
    """None for a table in memory."""
    format: str
    columns: tuple[tuple[str, str], ...] = ()
    """Each heading, and how it was read."""
    unread: tuple[UnreadColumn, ...] = ()
    notes: tuple[str, ...] = ()
    in_eme2000: bool = False
    """Whether it stated its frame, about a body whose J2 would make the axes other than the Earth's."""
    is_moving: bool = False
    """Whether it could tell the orbits at other epochs too."""
    follow: Callable[[Epoch, Epoch], Mapping[str, Any]] | None = None
    """For such a file: from a window to each object's `Motion`, by name."""


def warnings_of(provenance: Iterable[Provenance]) -> tuple[str, ...]:
    named = (f"{each.file}: {note}" if each.file else note for each in provenance for note in each.notes)
    return tuple(dict.fromkeys(named))


def provenance_in(value: object) -> tuple[Provenance, ...]:
    """That of all the orbits and catalogues in some inputs, however deep."""
    return tuple(dict.fromkeys(_found_in(value)))


def _found_in(value: object) -> Iterator[Provenance]:
    if hasattr(type(value), "_provenance"):
        yield from value._provenance  # type: ignore[attr-defined]
    elif isinstance(value, Inputs | tuple):
        for each in value._fields().values() if isinstance(value, Inputs) else value:
            if not (each is None or isinstance(each, float | str)):
                yield from _found_in(each)
