"""Relative orbits that keep clear of the target whatever the error along the track: section IV of Peters & Noomen."""

import math
from typing import Self

import numpy as np
import pydantic
from numpy.typing import ArrayLike

from rdvopt._arguments import number
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._inputs import Angle, Inputs, Position
from rdvopt._models import scan
from rdvopt._models.cotangential import Cotangential
from rdvopt._models.relative_elements import RelativeElements, constants_of, six

_SINGULAR = 1e-3


class SafeOrbit(Inputs):
    """The drift-free relative orbit that passes through a point when the target is at a true anomaly."""

    point: Position
    """In the tangential frame."""
    true_anomaly: Angle
    """The target's, when the chaser is at the point."""
    amplitude_ratio: float = 1.0
    """Of the motion out of plane to that in it."""
    phase: Angle = 0.0
    """Between the two. Zero keeps them farthest from vanishing together."""

    @pydantic.model_validator(mode="after")
    def _leaves_the_plane(self) -> Self:
        if not self.amplitude_ratio:
            raise InputError("an amplitude_ratio of zero keeps the orbit in plane, where it cannot be safe: try 1.")
        return self

    def elements(self, about: RelativeElements, height: float = 0.0) -> Array:
        """Those `about` a reference, on passing the point (Eqs 58 to 63). With a `height` in metres, it drifts."""
        e = about.motion.eccentricity
        if abs(math.cos(self.phase) + 2 * e / (1 + e**2) * math.cos(self.true_anomaly - self.phase)) < _SINGULAR:
            raise InputError(
                "this phase is singular at this true_anomaly, where the orbit would be endless: try 0 deg."
            )
        members = [safe_family(about, 1, angle, self.amplitude_ratio, self.phase) for angle in (0, math.pi / 2)]
        basis, level = np.array([*members, np.eye(6)[3]]), safe_family(about, 0, 0, height=height)
        places = about.to_state([*basis, level], about.time_at(self.true_anomaly))[:, :3]
        return level + np.linalg.solve(places[:3].T, self.point - places[3]) @ basis


def safe_family(
    about: RelativeElements,
    size: float,
    angle: float,
    amplitude_ratio: float = 1.0,
    phase: float = 0.0,
    height: float = 0.0,
) -> Array:
    """The elements of the member at `angle` of a family of relative orbits (Eqs 53 to 58), centred along the track.

    Args:
        about: The `RelativeElements` of the reference.
        size: Of the motion in the plane, in metres.
        angle: Picks the member, in radians.
        amplitude_ratio: Of the motion out of the plane to that in it.
        phase: Between the two, in radians.
        height: The difference in semimajor axis, in metres, which makes it drift.
    """
    e = about.motion.eccentricity
    planar = number("size", size) * np.exp(1j * number("angle", angle))
    normal = number("amplitude_ratio", amplitude_ratio) * planar * np.exp(1j * number("phase", phase))
    level = ((1 - e**2) ** 2 * number("height", height) + 2 * e * planar.real) / (1 + e**2)
    return np.array([level, planar.real, planar.imag, 0, normal.real, normal.imag])


def touching_orbits(about: RelativeElements, elements: ArrayLike) -> list[tuple[Array, float]]:
    """The co-elliptic orbits below and above a relative orbit that touch it, and the anomalies at which they do.

    Their C4 is that at the instant of touching, if the orbit's own is (Eqs 66, 67).

    Args:
        about: The `RelativeElements` of the reference.
        elements: C1 to C6, in metres.
    """
    c, eta, found = six("elements", elements), about._eta, []
    middle = about.height(c)
    reach = math.sqrt(middle**2 + (c[1] ** 2 + c[2] ** 2 - c[0] ** 2) / eta**4)
    for height in (middle - reach, middle + reach):
        level = about.co_elliptic(height)
        (anomaly,), (burn,) = Cotangential(about, c - level).at_tangency()
        level[3] = c[3] - about.control(about.time_at(anomaly))[3] @ burn
        found.append((level, float(anomaly)))
    return found


def closest_approach_bound(about: RelativeElements, elements: ArrayLike) -> float:
    """A distance that the orbit never comes within, however far it drifts.

    Across the velocity, the position is an ellipse divided by factors that are largest at periapsis (Eq 54).

    Args:
        about: The `RelativeElements` of the reference.
        elements: C1 to C6, in metres.
    """
    c, stretch = six("elements", elements), 1 + about.motion.eccentricity
    # Both coordinates as polynomials in exp(i f); the distance is least at a root of the slope of their squares.
    inward = np.array([complex(c[1], -c[2]) / 2, c[0], complex(c[1], c[2]) / 2]) / stretch**2
    across = np.array([complex(c[5], c[4]) / 2, 0, complex(c[5], -c[4]) / 2]) / stretch
    square = np.convolve(inward, inward) + np.convolve(across, across)
    places = np.exp(1j * np.r_[0, np.angle(np.roots(square * np.arange(2, -3, -1)))])
    return math.sqrt(max((np.polyval(square, places) / places**2).real.min(), 0))


def closest_approach(about: RelativeElements, elements: ArrayLike, duration: float | None = None) -> float:
    """The least distance, in metres, of a relative orbit from the target.

    Args:
        about: The `RelativeElements` of the reference.
        elements: C1 to C6 at time 0, in metres.
        duration: The seconds from 0 to look over; by default one orbit.
    """
    motion, constants = about._motion, constants_of(about, six("elements", elements))
    duration = 0 if duration is None else number("duration", duration)
    grid = motion.grid(float(motion.anomaly_at(duration or motion.period)), 120, 60)
    return float(scan.closest_passes(lambda anomalies: motion.to_state(anomalies) @ constants, grid)[1].min())
