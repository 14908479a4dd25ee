"""Where a relative motion starts or ends: a state, or anywhere on a relative ellipse."""

import math
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from numpy.typing import ArrayLike

from rdvopt._arguments import number, scalars
from rdvopt._arrays import Array
from rdvopt._inputs import CLASS, Angle, Inputs, Length, NonNegative, Position, Velocity, named_subclass
from rdvopt._models.relative import LinearMotion, RelativeMotion


class RelativeState(Inputs):
    """In the turning radial, along-track and normal axes of the reference."""

    position: Position
    """From the target."""
    velocity: Velocity = (0.0, 0.0, 0.0)
    """The position's rate in those turning axes."""


class RelativeEllipse(Inputs):
    """A free relative motion. About a circle of mean motion n, with `angle = phase - n t`, it is

        radial       radial_amplitude cos(angle) + radial_offset
        along-track  2 radial_amplitude sin(angle) + along_track_offset - 1.5 n t radial_offset
        normal       normal_amplitude cos(angle + normal_lead)

    About an ellipse, n t in `angle` becomes the true anomaly covered, and the shape stretches with the radius.
    """

    radial_amplitude: NonNegative[Length] = 0.0
    """Half of that along the track."""
    normal_amplitude: NonNegative[Length] = 0.0
    """Out of the plane."""
    phase: Angle | None = None
    """At time 0. Left out, a problem chooses the best."""
    normal_lead: Angle = 0.0
    """Of the motion out of the plane over that in it."""
    along_track_offset: Length = 0.0
    """Of its centre at time 0."""
    radial_offset: Length = 0.0
    """Of its centre, which makes it drift."""

    def state(self, motion: RelativeMotion, time: ArrayLike = 0.0) -> Array:
        """Position and velocity under a `motion`, six numbers for each `time`. A phase left out counts as zero."""
        linear, phase = LinearMotion(*motion), self.phase or 0.0
        constants = ellipse_constants(self, linear) @ [1, math.cos(phase), math.sin(phase)]
        return linear.to_state(linear.anomaly_at(scalars("time", time))) @ constants

    @classmethod
    def through(cls, state: ArrayLike, motion: RelativeMotion, time: float = 0.0) -> Self:
        """The ellipse that has this `state`, a position and a velocity, under a `motion` and at a `time`."""
        linear = LinearMotion(*motion)
        sizes = (
            linear.to_constants(linear.anomaly_at(number("time", time))) @ scalars("state", state) / motion.mean_motion
        )
        planar, normal = complex(*sizes[:2]), complex(*sizes[4:])
        return cls(
            radial_amplitude=abs(planar),
            normal_amplitude=abs(normal),
            phase=float(np.angle(planar) - motion.true_anomaly) % math.tau,
            normal_lead=float(np.angle(normal) - np.angle(planar)) % math.tau,
            along_track_offset=sizes[2],
            radial_offset=sizes[3],
        )


def one_of(*kinds: type[Inputs]) -> Any:
    """A validator for a field that takes any of some tables, told apart by their fields, so an error names one."""

    def choose(given: Any) -> Any:
        if isinstance(given, kinds):
            return given
        if isinstance(given, dict) and CLASS in given:
            kind = given[CLASS] if isinstance(given[CLASS], type) else named_subclass(given[CLASS], kinds)
            return kind.model_validate(given)
        fields = given.keys() if isinstance(given, dict) else ()
        return max(kinds, key=lambda kind: len(kind.model_fields.keys() & fields)).model_validate(given)

    return pydantic.BeforeValidator(choose)


RelativeEnd = Annotated[RelativeState | RelativeEllipse, one_of(RelativeState, RelativeEllipse)]


def ellipse_constants(ellipse: RelativeEllipse, motion: LinearMotion) -> Array:
    """Three columns, which give the constants when weighted by 1 and the cosine and the sine of the phase."""
    turned = np.exp(1j * motion.true_anomaly) * np.array([0, 1, 1j])
    planar, normal = (
        ellipse.radial_amplitude * turned,
        ellipse.normal_amplitude * np.exp(1j * ellipse.normal_lead) * turned,
    )
    offsets = [ellipse.along_track_offset, 0, 0], [ellipse.radial_offset, 0, 0]
    return motion.mean_motion * np.array([planar.real, planar.imag, *offsets, normal.real, normal.imag])
