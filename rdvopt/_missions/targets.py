"""A catalogue's objects about an oblate body over a window: where each truly is, and its drift for an estimate."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError, some_of
from rdvopt._files.motions import Motion, Tabulated, require_covering, states_of
from rdvopt._missions.courses import integrated
from rdvopt._missions.scatter import scattered
from rdvopt._models import drifting
from rdvopt._models.bodies import Body
from rdvopt._models.elements import Elements
from rdvopt._models.j2_legs import J2Legs
from rdvopt._models.legs import period
from rdvopt._models.mean_elements import under_j2
from rdvopt._models.secular import drift
from rdvopt._models.sgp4 import Sgp4
from rdvopt._units import day, year
from rdvopt._workers.forked import on_all_cores

_SAMPLES, _LONGEST_STEP = 24, 4 * day
_MOST_FLOWN = 100_000  # revolutions that a search integrates, in all. Beyond that it goes by the theory of the drift.
_STALE = 14 * day


@dataclass(frozen=True, eq=False)
class Targets:
    """Times are seconds into the window."""

    names: Sequence[str]
    timed: Array
    motions: Sequence[Motion | None]
    body: Body
    window: tuple[Epoch, Epoch]
    is_secular: bool
    floor: float
    _samples: dict[bytes, Array] = field(default_factory=dict)  # by the row of `timed`, and shared with its choices

    def chosen(self, rows: Sequence[int]) -> "Targets":
        names, motions = [self.names[row] for row in rows], [self.motions[row] for row in rows]
        return replace(self, names=names, timed=self.timed[list(rows)], motions=motions)

    def state(self, row: int, time: float) -> Array:
        orbit, motion = self.timed[row], self.motions[row]
        if self.is_secular:
            return np.concatenate(drift(*Elements(*orbit[:6]).state(self.body.mu), time - orbit[6], self.body, False))
        if motion:
            return states_of(motion, np.array([self.window[0].seconds + time]))[0]
        nearest = np.abs(self._times - time).argmin()
        return integrated(
            under_j2(self.body, 1e-14), self._sampled(row)[nearest], self._times[nearest], np.array([time])
        )[0]

    @functools.cached_property
    def described(self) -> Array:
        """As `J2Legs` takes them."""
        if self.is_secular:
            table = drifting.described_as_secular(self.timed, self.body)
        else:
            table = J2Legs._described(self.timed, self.body)
            if rows := self._worth_sampling():
                states, counts = np.array([self._sampled(row) for row in rows]), self._counts[rows]
                # One that comes down has its last good sample again and again.
                kept = np.minimum(np.arange(len(self._times)), np.maximum(counts, 1)[:, np.newaxis] - 1)
                states, is_fit = np.take_along_axis(states, kept[..., np.newaxis], 1), counts > 3
                fitted = (
                    drifting.described_by_samples(states[is_fit], self._times[kept[is_fit]], self.body)
                    if is_fit.any()
                    else 0
                )
                table[np.array(rows)[is_fit]] = fitted
        table[:, drifting.FLOOR] = self.floor
        return table

    @functools.cached_property
    def lifetimes(self) -> Array:
        """Until when each is above the floor. Negative if it never is."""
        counts = self._counts
        return np.where(counts == len(self._times), np.inf, np.r_[-1.0, self._times][counts])

    def require_known(self) -> None:
        for name, motion in zip(self.names, self.motions, strict=True):
            if isinstance(motion, Tabulated):
                try:
                    require_covering(motion, self.window)
                except InputError as error:
                    raise InputError(f"{name!r}: {error}") from None
            elif motion and max(abs(each.seconds - motion.seconds) for each in self.window) > year:
                raise InputError(
                    f"the element set of {name!r} is more than a year from an end of the window, which is too old. Get "
                    'a newer one, shorten the window, or set target_motion = "secular" for a study.'
                )

    def about_their_age(self, times: Array) -> list[str]:
        """A warning, if each is met at its time."""
        ages = {
            name: abs(self.window[0].seconds + time - motion.seconds)
            for name, motion, time in zip(self.names, self.motions, times.tolist(), strict=True)
            if isinstance(motion, Sgp4)
        }
        if not (stale := [name for name, age in ages.items() if age > _STALE]):
            return []
        return [
            f"The element sets of {some_of(stale)} are up to {max(ages.values()) / day:.0f} days old when they are "
            "met. The plan meets SGP4's states, but the real objects will by then be far along their orbits from those."
        ]

    @functools.cached_property
    def _times(self) -> Array:
        """Uneven, so as to be in step with no orbit."""
        span = self.window[1] - self.window[0]
        count = max(math.ceil(span / _LONGEST_STEP), _SAMPLES)
        return span * np.r_[0, (np.arange(1, count) + scattered(count, 0.5)[1:] - 0.25) / count, 1]

    @functools.cached_property
    def _counts(self) -> Array:
        """How many of each one's samples come before it is first too low."""
        counts = np.where(self.timed[:, 0] >= self.floor, len(self._times), 0)
        for row in (row for row, motion in enumerate(self.motions) if motion):
            states = self._sampled(row)
            known = states[: np.logical_and.accumulate(np.isfinite(states[:, 0])).sum()]
            periapses = Elements.from_state(known[:, :3], known[:, 3:], self.body.mu).periapsis_radius
            counts[row] = np.logical_and.accumulate(periapses >= self.floor).sum()
        return counts

    def _worth_sampling(self) -> list[int]:
        loose = [row for row, motion in enumerate(self.motions) if not motion]
        new = [row for row in loose if self.timed[row].tobytes() not in self._samples]
        periapses, since = self.timed[new, 0], self.timed[new, 6]
        revolutions = (np.maximum(since, self._times[-1]) - np.minimum(since, 0)) / period(periapses, self.body.mu)
        if revolutions.sum() > _MOST_FLOWN and len(new) > _SAMPLES:
            return [row for row, motion in enumerate(self.motions) if motion]
        for row, states in zip(new, on_all_cores(self._sampled, new), strict=True):
            self._samples[self.timed[row].tobytes()] = states
        return list(range(len(self.names)))

    def _sampled(self, row: int) -> Array:
        orbit, motion = self.timed[row], self.motions[row]
        if (key := orbit.tobytes()) not in self._samples:
            if motion:
                self._samples[key] = states_of(motion, self.window[0].seconds + self._times)
            else:
                state = np.concatenate(Elements(*orbit[:6]).state(self.body.mu))
                self._samples[key] = integrated(under_j2(self.body, 1e-14), state, orbit[6], self._times)
        return self._samples[key]
