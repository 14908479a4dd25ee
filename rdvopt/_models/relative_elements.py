"""The relative elements C1 to C6 of Peters & Noomen (2021), in metres and regular down to a circular reference."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import number, scalars
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.elements import Elements
from rdvopt._models.local_frames import Frame, local_turning, rtn_axes
from rdvopt._models.orbits import Orbit, closed_and_clear
from rdvopt._models.relative import LinearMotion, RelativeMotion


class RelativeElements:
    """Conversions for the six elements about one reference orbit. Elements are arrays, and times are seconds.

    C4 drifts, so elements hold at a time: that of the state they come from or go to. The tangential frame has x along
    the target's velocity, y against its angular momentum and z inward. LVLH has x along-track, the same y, and z down.
    """

    def __init__(self, reference: Orbit, body: Body = EARTH) -> None:
        self.reference, self.body = reference, body
        self.motion, self.orbit = RelativeMotion.about(reference, body), reference.elements(body)
        self._motion = LinearMotion(*self.motion)
        self._e = e = self.motion.eccentricity
        self._eta = eta = math.sqrt(1 - e**2)
        self._from_constants = np.zeros((6, 6))
        self._from_constants[:2, [0, 3]] = [2 * e, eta**2], [1 + e**2, e * eta**2]
        self._from_constants[2:4, 1:3] = [1, -e], [-e / eta**2, 1 / eta**2]
        self._from_constants[4:, 4:] = [0, -1], [1, 0]
        self._from_constants /= self.motion.mean_motion

    def to_state(self, elements: ArrayLike, time: ArrayLike = 0.0, frame: Frame = "tangential") -> Array:
        """From `elements` at a `time`, or an array of times: the position, and its rate in that turning `frame`."""
        return (self._to_state(time, frame) @ six("elements", elements)[..., np.newaxis])[..., 0]

    def from_state(self, state: ArrayLike, time: ArrayLike = 0.0, frame: Frame = "tangential") -> Array:
        """The elements of a `state` at a `time`: a position, and its rate in that turning `frame`."""
        return np.einsum("...ij,...j", self._from_state(time, frame), six("state", state))

    def transition(self, duration: ArrayLike) -> Array:
        """The matrix that carries the elements on by a `duration` (Eq 85)."""
        drift = -1.5 * self.motion.mean_motion / self._eta * np.outer(np.eye(6)[3], self.height(np.eye(6)))
        return np.eye(6) + np.multiply.outer(scalars("duration", duration), drift)

    def control(self, time: ArrayLike, frame: Frame = "tangential") -> Array:
        """The change in the elements for each m/s of a burn at a `time`, along the axes of a `frame` (Eq 28)."""
        return self._from_state(time, frame)[..., 3:]

    def height(self, elements: ArrayLike) -> Any:
        """The difference in semimajor axis that some `elements` have. Where it is zero, nothing drifts."""
        c, e = six("elements", elements), self._e
        return ((1 + e**2) * c[..., 0] - 2 * e * c[..., 1]) / self._eta**4

    def co_elliptic(self, height: float, along_track: float = 0.0) -> Array:
        """The orbit that keeps as level as one can at a `height` above the reference (Eq 64). C4 is `along_track`."""
        height, along_track = number("height", height), number("along_track", along_track)
        return np.array([height * (1 + self._e**2), 2 * self._e * height, 0, along_track, 0, 0])

    def from_keplerian(self, differences: ArrayLike) -> Array:
        """From `differences` in a, e, inclination, node, argument of periapsis and mean anomaly (Eq 75)."""
        return six("differences", differences) @ self._keplerian().T

    def to_keplerian(self, elements: ArrayLike) -> Array:
        """The differences that `from_keplerian` takes, for some `elements`."""
        if self._e < 1e-12 or abs(math.sin(self.orbit.inclination)) < 1e-12:
            raise InputError("Keplerian differences do not exist about a circular or an equatorial reference.")
        return six("elements", elements) @ np.linalg.inv(self._keplerian()).T

    def from_yamanaka_ankersen(self, constants: ArrayLike) -> Array:
        """From their six `constants`, with their integral J counted from the elements' time (Eq 77)."""
        return six("constants", constants) @ self._yamanaka_ankersen().T

    def to_yamanaka_ankersen(self, elements: ArrayLike) -> Array:
        """Their six constants, for some `elements`."""
        return six("elements", elements) @ np.linalg.inv(self._yamanaka_ankersen()).T

    def of(self, other: Orbit) -> Array:
        """The elements of an `other` orbit at time 0. Both orbits must hold at the same epoch."""
        if other.epoch and self.reference.epoch and other.epoch != self.reference.epoch:
            raise InputError("The two orbits hold at different epochs: bring them to one, as read_orbits(at=...) does.")
        ours, theirs, e, eta = self.orbit, closed_and_clear(other, self.body, "other"), self._e, self._eta
        axes = [rtn_axes(*orbit._replace(true_anomaly=0.0).state(self.body.mu)) for orbit in (ours, theirs)]
        periapsis, _, normal = axes[1] @ axes[0].T
        shape, p, a = theirs.eccentricity * periapsis, ours.semilatus_rectum, ours.semimajor_axis
        lead = math.atan2(periapsis[1], periapsis[0]) + _mean_anomaly(theirs) - _mean_anomaly(ours)
        c1 = eta**2 * (theirs.semimajor_axis - a) - 2 * a * e * (shape[0] - e)
        c4 = a / eta * (math.remainder(lead, math.tau) - shape[1] * e / (1 + eta))
        return np.array([c1, e * c1 - p * (shape[0] - e), -p * shape[1], c4, p * normal[1], -p * normal[0]])

    def time_at(self, true_anomaly: float, after: float = 0.0) -> float:
        """When the target is first at a `true_anomaly`, from the time `after` on."""
        true_anomaly, now = number("true_anomaly", true_anomaly), self.true_anomaly(number("after", after))
        return float(self._motion.time_at(self._motion.from_true(now + (true_anomaly - now) % math.tau)))

    def true_anomaly(self, time: ArrayLike) -> Array:
        """The target's at a `time`, counted on without wrapping."""
        return self._motion.true_at(self._motion.anomaly_at(scalars("time", time)))

    def _to_state(self, time: ArrayLike, frame: Frame) -> Array:
        seconds = scalars("time", time)
        states = self._motion.to_state(self._motion.anomaly_at(seconds)) @ np.linalg.inv(self._from_constants)
        return local_turning(self._motion, seconds, frame) @ states @ self.transition(-seconds)

    def _from_state(self, time: ArrayLike, frame: Frame) -> Any:
        return np.linalg.inv(self._to_state(time, frame))

    def _keplerian(self) -> Array:
        e, eta, a = self._e, self._eta, self.orbit.semimajor_axis
        tilt, cosine, sine = (
            self.orbit.inclination,
            *(part(self.orbit.argument_of_periapsis) for part in (math.cos, math.sin)),
        )
        return self.orbit.semilatus_rectum * np.array(
            [
                [1 / a, -2 * e / eta**2, 0, 0, 0, 0],
                [e / a, -(1 + e**2) / eta**2, 0, 0, 0, 0],
                [0, 0, 0, -e * math.cos(tilt), -e, 0],
                [0, 0, 0, math.cos(tilt) / eta**2, 1 / eta**2, 1 / eta**3],
                [0, 0, -cosine, -math.sin(tilt) * sine, 0, 0],
                [0, 0, sine, -math.sin(tilt) * cosine, 0, 0],
            ]
        )

    def _yamanaka_ankersen(self) -> Array:
        """Each of their solutions is one of `RelativeMotion`'s, times a factor."""
        return (
            self._from_constants[:, [2, 1, 0, 3, 4, 5]]
            * self.motion.mean_motion
            * [1, -1, -1, -2 / self._eta**2, -1, -1]
        )


def six(name: str, value: ArrayLike) -> Array:
    array = scalars(name, value)
    if array.shape[-1:] != (6,):
        raise InputError(f"{name} needs 6 numbers along its last axis, but has shape {array.shape}.")
    return array


def _mean_anomaly(orbit: Elements) -> float:
    return LinearMotion(1.0, orbit.eccentricity, orbit.true_anomaly).shape[1]


def constants_of(about: RelativeElements, elements: Array) -> Any:
    """Those of `LinearMotion`, from the elements at time 0."""
    return np.linalg.solve(about._from_constants, elements)
