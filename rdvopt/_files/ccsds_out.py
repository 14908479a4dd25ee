"""A spacecraft's flight as CCSDS messages: an OEM of its states, and an OPM with its burns."""

import datetime
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import in_seconds, scalars, vectors
from rdvopt._arrays import Array
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files.ccsds_names import STATE_UNITS, name_in_ascii
from rdvopt._files.ephemeris import arcs_of
from rdvopt._files.writing import whole_file
from rdvopt._models.bodies import EARTH, Body, as_body
from rdvopt._models.dynamics import Dynamics, own_equator, propagator
from rdvopt._models.frames import axes_about, in_axes
from rdvopt._models.impulsive import fly
from rdvopt._units import km

_PER_RADIAN, _LEAST_STATES, _MOST_STATES = 15, 8, 200_000
_DEGREE = 7
_SPARSE = 3  # states for a radian, over months: at that degree they are still good to a metre


class Track(NamedTuple):
    """A flight with impulsive burns, in the problem's inertial axes. Times count from the epoch of the dynamics.

    Attributes:
        name: The spacecraft's.
        dynamics: The body, the forces and the date of time 0.
        start: Position and velocity at time 0, in m and m/s.
        burns: Pairs of a time in seconds and a vector in m/s, in order.
        duration: In seconds.
        masses: In kilograms, at the start and after each burn, if they are known.
    """

    name: str
    dynamics: Dynamics
    start: Array
    burns: Sequence[tuple[float, Array]]
    duration: float
    masses: Sequence[float] = ()

    def oem(self) -> str:
        """A segment for each coast, so that no reader interpolates across a burn."""
        return _oem_under(self.name, self.dynamics, self._coasts(_PER_RADIAN))

    def _coasts(self, per_radian: float) -> list[tuple[Array, Array]]:
        # Two burns at one instant may be out of order by rounding, and a coast would then start between them.
        times = np.maximum.accumulate([time for time, _ in self.burns])
        burns = np.reshape([burn for _, burn in self.burns], (-1, 3))
        motion, start = propagator(self.dynamics), np.array(self.start, dtype=float)
        edges = np.r_[0, times, self.duration]
        coasts = []
        for made in np.flatnonzero(np.diff(edges) > 1e-3):
            first, last = edges[made : made + 2]
            flown = functools.partial(fly, motion, start, times[:made], burns[:made])
            radii = np.linalg.norm(flown(np.linspace(first, last, 500)).states[:, :3], axis=1)
            samples = _evenly(first, last, per_radian * math.sqrt(motion.body.mu / radii.min() ** 3))
            coasts.append((samples, flown(samples).states))
        if not coasts:
            coasts = [(np.zeros(1), fly(motion, start, 0 * times, burns, np.zeros(1)).states)]
        return coasts

    def opm(self) -> str:
        """The state before any burn, and the burns. Version 3 is the first whose schema lets a burn use no mass."""
        return _opm(self.name, self.dynamics, 0.0, self.start, self.burns, self.masses)


class Legs(NamedTuple):
    """A spacecraft that moves with other objects between its legs: one OEM of those, and an OPM for each."""

    name: str
    legs: Sequence[Track]

    def oem(self) -> str:
        first, segments = self.legs[0].dynamics, []
        for leg in self.legs:
            since = leg.dynamics.epoch - first.epoch
            segments += [(since + times, states) for times, states in leg._coasts(_SPARSE)]
        return _oem_under(self.name, first, segments)

    def opm(self) -> str:
        """Empty unless there is one leg."""
        return self.legs[0].opm() if len(self.legs) == 1 else ""

    def opms(self) -> list[str]:
        """Those of several."""
        return [leg.opm() for leg in self.legs] if len(self.legs) > 1 else []


class SampledTrack(NamedTuple):
    """Any flight, as a `Track` serves."""

    name: str
    dynamics: Dynamics
    segments: Sequence[tuple[Array, Array]]
    """The times and the states of each smooth run."""
    opening: tuple[float, Array] | None
    """A time and a state from which the burns alone give the whole flight, if they do."""
    burns: Sequence[tuple[float, Array]]
    masses: Sequence[float] = ()

    def oem(self) -> str:
        return _oem_under(self.name, self.dynamics, self.segments) if self.segments else ""

    def opm(self) -> str:
        """Empty where an OPM cannot hold the flight."""
        return _opm(self.name, self.dynamics, *self.opening, self.burns, self.masses) if self.opening else ""


def _as_labelled(vectors: ArrayLike, dynamics: Dynamics) -> Array:
    """CCSDS has no name for most bodies' equators, so those axes are turned into EME2000."""
    axes, given = own_equator(dynamics), np.asarray(vectors)
    return given if axes is None else in_axes(given, axes.T)


def _oem_under(name: str, dynamics: Dynamics, segments: Sequence[tuple[Array, Array]]) -> str:
    turned = [(times, _as_labelled(states, dynamics)) for times, states in segments]
    return _oem(name, dynamics.body, dynamics.epoch, turned)


def _opm(
    name: str,
    dynamics: Dynamics,
    since: float,
    state: Array,
    burns: Sequence[tuple[float, Array]],
    masses: Sequence[float],
) -> str:
    body, epoch, state = dynamics.body, dynamics.epoch, _as_labelled(state, dynamics)
    lines = [*_header("OPM", "3.0"), *_metadata(name, body), "", f"EPOCH = {_date(epoch + since)}"]
    for (key, unit), part in zip(STATE_UNITS.items(), np.divide(state, km), strict=True):
        lines.append(f"{key} = {part:.15e} [{unit}]")
    lines += ["", f"MASS = {masses[0]:.12g} [kg]"] if masses else []
    changes = [f"{change:.12g}" for change in np.diff(masses)] if masses else ["0.0"] * len(burns)
    for (time, burn), change in zip(burns, changes, strict=True):
        lines += [
            "",
            f"MAN_EPOCH_IGNITION = {_date(epoch + time)}",
            "MAN_DURATION = 0.0 [s]",
            f"MAN_DELTA_MASS = {change} [kg]",
            f"MAN_REF_FRAME = {axes_about(body.name)}",
        ]
        lines += [
            f"MAN_DV_{axis} = {part / km:.15e} [km/s]"
            for axis, part in enumerate(_as_labelled(burn, dynamics), start=1)
        ]
    return "\n".join([*lines, ""])


def _evenly(first: float, last: float, rate: float) -> Array:
    """So many times a second, within limits."""
    return np.linspace(first, last, int(np.clip((last - first) * rate, _LEAST_STATES, _MOST_STATES)))


def write_oem(
    file: str | Path,
    times: ArrayLike,
    positions: ArrayLike,
    velocities: ArrayLike,
    *,
    epoch: Epoch | str,
    name: str,
    body: Body | str = EARTH,
) -> None:
    """Write states as a CCSDS ephemeris.

    Args:
        file: Where to write it.
        times: Seconds from `epoch`, in order. Give a burn's time twice, before and after: it starts a new segment.
        positions: A row for each time, in metres and in the axes of a problem about the body.
        velocities: Likewise, in m/s.
        epoch: The date of time zero.
        name: The object's, in any script.
        body: The centre.
    """
    zero, seconds = Epoch(epoch), scalars("times", in_seconds(times))
    parts = vectors("positions", positions), vectors("velocities", velocities)
    if not zero.dated:
        raise InputError(f"epoch: an ephemeris needs a date, not {zero}.")
    if not seconds.size or any(part.shape != (*seconds.shape, 3) for part in parts) or seconds.ndim != 1:
        raise InputError(f"positions and velocities need a row of 3 for each of the {seconds.size} times.")
    places = [f"times (case {row})" for row in range(len(seconds))]
    arcs = arcs_of(seconds.round(6), np.hstack(parts), places)
    with whole_file(Path(file)) as draft:
        draft.write_text(_oem(str(name), as_body(body), zero, [arc[:2] for arc in arcs]), "ascii", newline="")


def _oem(name: str, body: Body, zero: Epoch, segments: Sequence[tuple[Array, Array]]) -> str:
    """From the times and the states of each segment."""
    lines = _header("OEM", "2.0")
    for times, states in segments:
        dates = [_date(zero + time) for time in times.tolist()]
        lines += ["", "META_START", *_metadata(name, body), f"START_TIME = {dates[0]}", f"STOP_TIME = {dates[-1]}"]
        if len(times) > 1:
            lines += ["INTERPOLATION = HERMITE", f"INTERPOLATION_DEGREE = {min(2 * len(times) - 1, _DEGREE)}"]
        lines += ["META_STOP", ""]
        lines += [
            f"{date} {' '.join(f'{part:.15e}' for part in row)}" for date, row in zip(dates, states / km, strict=True)
        ]
    return "\n".join([*lines, ""])


def _header(kind: str, version: str) -> list[str]:
    created = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return [f"CCSDS_{kind}_VERS = {version}", f"CREATION_DATE = {created}", "ORIGINATOR = RDVOPT"]


def _metadata(name: str, body: Body) -> list[str]:
    return [
        f"OBJECT_NAME = {name_in_ascii(name)}",
        "OBJECT_ID = UNKNOWN",
        f"CENTER_NAME = {name_in_ascii(body.name.upper())}",
        f"REF_FRAME = {axes_about(body.name)}",
        "TIME_SYSTEM = UTC",
    ]


def _date(epoch: Epoch) -> str:
    date = epoch.iso()
    return date if "." in date else f"{date}.000000"
