"""SGP4's element sets, from TLEs or OMMs: which set of a satellite to take, and its mean elements and states."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from rdvopt._arrays import Array, Indices
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files.source import Faults, Reading, Request, Source
from rdvopt._models.catalog import Catalog, repeated
from rdvopt._models.elements import Elements, true_anomaly
from rdvopt._models.sgp4 import Sgp4
from rdvopt._units import km, year

_FIELDS = ("a", "radiusearthkm", "ecco", "inclo", "nodeo", "argpo", "mo")


class ElementSet(NamedTuple):
    name: str
    number: str
    seconds: float = math.nan
    satellite: Satrec | None = None
    """None if not even the elements could be read."""
    fault: str = ""


def require_sgp4(ephemeris_type: str, place: str) -> None:
    if ephemeris_type.strip() not in ("", "0", "2", "3"):
        raise InputError(f"{place}: ephemeris type {ephemeris_type} is not SGP4's (4 is SGP4-XP). Get a set of type 0.")


def satellites(format: str, sets: Iterable[ElementSet], request: Request, notes: Sequence[str] = ()) -> Source:
    """A row for each satellite. Those that share a name get their numbers added to it."""
    histories: dict[str, list[ElementSet]] = {}
    for each in sets:
        histories.setdefault(each.number, []).append(each)
    taken = [_nearest(history, request.date) for history in histories.values()]
    names = [_latest_name(history) for history in histories.values()]
    shared = set(repeated(names))
    names = [
        f"{name} {each.number}".strip() if name in shared or not name else name
        for name, each in zip(names, taken, strict=True)
    ]

    def read(rows: Indices) -> Reading:
        chosen = [taken[row]._replace(name=names[row]) for row in rows.tolist()]
        reading = Reading(_mean_elements(chosen), request.body_about("earth"), Faults(), "TEME", is_mean=True)
        reading.faults.add_each({row: each.fault for row, each in enumerate(chosen) if each.fault})
        reading.states, reading.seconds = _states(chosen, request.date, reading.faults)
        reading.notes += notes
        return reading

    def element_set(row: int) -> Sgp4:
        return Sgp4.of(taken[row].satellite, taken[row].seconds)

    def over(row: int, seconds: Array) -> Array:
        rows = np.c_[seconds, element_set(row).in_teme(seconds)]
        return rows[np.isfinite(rows[:, 1])]

    aliases = _former_names(list(histories.values()), names)
    return Source(format, names, list(histories), read, aliases=aliases, over=over, element_set=element_set)


def _latest_name(history: list[ElementSet]) -> str:
    """The same whichever set is taken: a new satellite is at first called OBJECT A or the like."""
    named = [each for each in reversed(history) if each.name] or history
    return max(named, key=lambda each: -math.inf if math.isnan(each.seconds) else each.seconds).name


def _former_names(histories: list[list[ElementSet]], names: list[str]) -> dict[str, str]:
    """Those that only one satellite has had, with its present name."""
    bearers: dict[str, set[str]] = {}
    for history, name in zip(histories, names, strict=True):
        for label in (name, history[0].number, *(each.name for each in history)):
            bearers.setdefault(label.lower(), set()).add(name)
    return {label: own.pop() for label, own in bearers.items() if label and len(own) == 1}


def _nearest(history: list[ElementSet], date: Epoch | None) -> ElementSet:
    """With no date, the latest. Of two at one epoch, a sound one, and the later in the file: it is the revision."""

    def remoteness(each: ElementSet) -> tuple[float, bool]:
        distance = abs(each.seconds - date.seconds) if date else -each.seconds
        return -math.inf if math.isnan(distance) else distance, bool(each.fault)  # a damaged one may be the nearest

    return min(reversed(history), key=remoteness)


def _mean_elements(sets: list[ElementSet]) -> Catalog:
    table = np.array([[getattr(each.satellite, field, np.nan) for field in _FIELDS] for each in sets])
    a, radius, e, inclination, node, argument, mean = table.T
    elements = Elements(a * radius * km * (1 - e), e, inclination, node, argument, true_anomaly(mean, e))
    epochs = [each.seconds for each in sets]
    return Catalog([each.name for each in sets], elements, epochs, numbers=[each.number for each in sets])


def _states(sets: list[ElementSet], date: Epoch | None, faults: Faults) -> tuple[Array, Array]:
    seconds = np.array([date.seconds if date else each.seconds for each in sets])
    states, failures = np.full((len(sets), 6), np.nan), {}
    for row, each in enumerate(sets):
        if each.satellite is None:
            continue
        since = seconds[row] - each.seconds
        error, position, velocity = each.satellite.sgp4_tsince(since / 60)
        states[row] = (*position, *velocity)
        if error or abs(since) > year:
            why = SGP4_ERRORS[error] if error else "that is more than a year from its epoch"
            failures[row] = (
                f"{each.name!r} cannot be propagated to {date or 'its epoch'}: {why}. Exclude it, or set at."
            )
    faults.add_each(failures)
    return states * km, seconds
