"""How a catalogue's objects move where their files say so: by an element set, or along an ephemeris."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdvopt._arrays import Array, StatesAt
from rdvopt._epochs import Epoch, epoch_at
from rdvopt._errors import InputError
from rdvopt._files.ephemeris import Arc, arcs_of, states_along
from rdvopt._models.bodies import Body
from rdvopt._models.catalog import Catalog, motions_in, with_motions
from rdvopt._models.frames import rotation, turned_by
from rdvopt._models.provenance import provenance_in
from rdvopt._models.sgp4 import Sgp4

_WIDEST_STEP = 0.8  # radians between the states of an ephemeris
_SAME = 1e-5  # of the radius, and of the speed


@dataclass(frozen=True, eq=False)
class Tabulated:
    rows: Array
    """Of a time and a state. A repeated time is a burn."""

    def covers(self, first: float, last: float) -> bool:
        return bool(self.rows[0, 0] <= first + 1e-3 and self.rows[-1, 0] >= last - 1e-3)

    def over(self, first: float, last: float, zero: Epoch) -> StatesAt:
        """Refused unless it can be interpolated all that way. Its times count from `zero`."""
        times, states = self.rows[:, 0], self.rows[:, 1:]
        if not self.covers(first, last):
            covered = " to ".join((zero + each).iso(decimals=0) for each in times[[0, -1]].tolist())
            raise InputError(f"its ephemeris, as it was read, covers {covered} UTC, and not the whole window.")
        turns = np.diff(times) * np.linalg.norm(states[1:, 3:], axis=1) / np.linalg.norm(states[1:, :3], axis=1)
        if (gaps := np.flatnonzero((turns > _WIDEST_STEP) & (times[1:] > first) & (times[:-1] < last))).size:
            raise InputError(f"its ephemeris has too wide a gap to interpolate, after {zero + times[gaps[0]]}.")
        return functools.partial(states_along, self.arcs)

    @functools.cached_property
    def arcs(self) -> list[Arc]:
        arcs = arcs_of(self.rows[:, 0], self.rows[:, 1:], ["its ephemeris"] * len(self.rows))
        return [arc for arc in arcs if len(arc.times) > 1]

    def stored(self) -> dict[str, Any]:
        return {"ephemeris": self.rows.tolist()}


Motion = Sgp4 | Tabulated


def restored(stored: Mapping[str, Any] | None) -> Motion | None:
    if not stored:
        return None
    return Sgp4(**stored["element_set"]) if "element_set" in stored else Tabulated(np.array(stored["ephemeris"]))


def states_of(motion: Motion, seconds: Array) -> Array:
    """In a problem's axes, at some seconds since J2000."""
    if isinstance(motion, Tabulated):
        return states_along(motion.arcs, seconds)
    return turned_by(_from_teme(seconds.tobytes()), motion.in_teme(seconds))


@functools.lru_cache(maxsize=4)
def _from_teme(seconds: bytes) -> Array:
    """A catalogue's objects are all wanted at the same times."""
    return rotation("TEME", "earth", np.frombuffer(seconds))


def followed(catalog: Catalog, body: Body, window: tuple[Epoch, Epoch]) -> Catalog:
    """With the motions that its files give over a window, for the rows that are still as they were read."""
    first, last = window
    known, files = motions_in(catalog), [each.follow for each in provenance_in(catalog) if each.follow]
    is_short = any(isinstance(each, Tabulated) and not each.covers(first.seconds, last.seconds) for each in known)
    if not (files and first.dated) or (known and not is_short):
        return catalog
    offers = [follow(first, last) for follow in files]
    states = np.hstack(catalog.elements.state(body.mu))

    def motion_of(row: int) -> Motion | None:
        name, seconds = catalog.names[row], catalog.epochs[row]
        for offer in offers:  # the one object of a file may have been renamed
            motion = offer.get(name) or (next(iter(offer.values())) if len(offer) == 1 else None)
            if motion and _passes_through(motion, seconds, states[row]):
                return motion
        return None

    return with_motions(catalog, map(motion_of, range(len(catalog))))


def _passes_through(motion: Motion, seconds: float, state: Array) -> bool:
    if isinstance(motion, Tabulated) and not motion.covers(seconds, seconds):
        return True  # it was read at another date than the window's, so there is nothing to compare
    apart = states_of(motion, np.array([seconds]))[0] - state
    return bool(
        (np.linalg.norm(apart.reshape(2, 3), axis=1) < _SAME * np.linalg.norm(state.reshape(2, 3), axis=1)).all()
    )


def require_covering(motion: Tabulated, window: tuple[Epoch, Epoch]) -> None:
    motion.over(window[0].seconds, window[1].seconds, epoch_at(0.0))
