"""A spacecraft's flight as CCSDS messages: an OEM of its states, and an OPM with its burns."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.frames import axes_about
from rdvopt.units import km

_PER_RADIAN, _LEAST_STATES, _MOST_STATES = 15, 8, 20_000


class Track(NamedTuple):
    """A flight with impulsive burns, in the problem's inertial axes. Times count from the epoch of the dynamics."""

    name: str
    dynamics: Dynamics
    start: Array
    burns: Sequence[tuple[float, Array]]
    duration: float

    def oem(self) -> str:
        """A segment for each coast, so that no reader interpolates across a burn."""
        lines, state, now = self._header("OEM"), np.array(self.start, dtype=float), 0.0
        for time, burn in (*self.burns, (self.duration, np.zeros(3))):
            if time - now > 1e-3:
                times = self._times(state, now, time)
                states = self.dynamics._flown(state, now, times, False)
                limits = [f"START_TIME = {self._date(now)}", f"STOP_TIME = {self._date(time)}"]
                method = ["INTERPOLATION = HERMITE", "INTERPOLATION_DEGREE = 7"]
                lines += ["", "META_START", *self._metadata(), *limits, *method, "META_STOP", ""]
                lines += [
                    f"{self._date(each)} {' '.join(f'{part:.15e}' for part in row / km)}"
                    for each, row in zip(times, states, strict=True)
                ]
                state, now = states[-1], time
            state[3:] += burn
        return "\n".join([*lines, ""])

    def opm(self) -> str:
        """The state before any burn, and the burns."""
        lines = [*self._header("OPM"), *self._metadata(), "", f"EPOCH = {self._date(0.0)}"]
        for key, part in zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), self.start / km, strict=True):
            lines.append(f"{key} = {part:.15e} [{'km/s' if 'DOT' in key else 'km'}]")
        for time, burn in self.burns:
            lines += [
                "",
                f"MAN_EPOCH_IGNITION = {self._date(time)}",
                "MAN_DURATION = 0.0 [s]",
                "MAN_DELTA_MASS = 0.0 [kg]",
            ]
            lines.append(f"MAN_REF_FRAME = {axes_about(self.dynamics.body.name)}")
            lines += [f"MAN_DV_{axis} = {part / km:.15e} [km/s]" for axis, part in enumerate(burn, start=1)]
        return "\n".join([*lines, ""])

    def _times(self, state: Array, first: float, last: float) -> Array:
        """Evenly spaced, and close enough for the quickest part of the coast."""
        radii = np.linalg.norm(self.dynamics._flown(state, first, np.linspace(first, last, 500), False)[:, :3], axis=1)
        radians = (last - first) * math.sqrt(self.dynamics.body.mu / radii.min() ** 3)
        return np.linspace(first, last, int(np.clip(radians * _PER_RADIAN, _LEAST_STATES, _MOST_STATES)))

    def _header(self, kind: str) -> list[str]:
        created = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
        return [f"CCSDS_{kind}_VERS = 2.0", f"CREATION_DATE = {created}", "ORIGINATOR = RDVOPT"]

    def _metadata(self) -> list[str]:
        name, centre = (
            re.sub(r"[^ -<>-Z_-~]", "_", each).strip()[:200] or "_"
            for each in (self.name, self.dynamics.body.name.upper())
        )
        frame = axes_about(self.dynamics.body.name)
        return [
            f"OBJECT_NAME = {name}",
            "OBJECT_ID = UNKNOWN",
            f"CENTER_NAME = {centre}",
            f"REF_FRAME = {frame}",
            "TIME_SYSTEM = UTC",
        ]

    def _date(self, time: float) -> str:
        date = (self.dynamics.epoch + time).iso()
        return date if "." in date else f"{date}.000000"
