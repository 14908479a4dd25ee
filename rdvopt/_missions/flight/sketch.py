"""The design of a flight: a whole trajectory to start from, and where its limits are imposed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.flight.statement import Statement, Thrust
from rdvopt._missions.thrust.steering import Profile, Steering
from rdvopt._missions.thrust.transcription import steering_in

TIME, STATE, MASS = 0, slice(1, 7), 7


class Watch(NamedTuple):
    """A run of samples at which a limit is imposed."""

    limit: str
    segment: int
    shares: Array
    """Of a coast's duration, or of a thrust's sweep."""
    times: Array
    """About when those are."""
    size: float
    """The limit's."""


@dataclass(frozen=True, eq=False)
class Sketch:
    points: Array
    """A row of the time, the state and the mass before each segment, and after the last."""
    steerings: Mapping[int, Steering] = field(default_factory=dict)
    """By segment, like the profiles."""
    profiles: Mapping[int, Profile] = field(default_factory=dict)
    """What a steering was made from, while it is untried."""
    cost: float = 0.0
    """About its delta-v."""
    watches: tuple[Watch, ...] = ()
    is_close: bool = False
    """Whether it is all but an answer."""
    is_scanned: bool = False
    """Whether its dates are one valley of a scan."""
    shortfall: str | None = None
    """Why it cannot be flown, if its thrust is too little."""

    @classmethod
    def as_solved(cls, flight: Statement, values: Mapping[str, Any]) -> "Sketch | None":
        """None if the values are of another kind of flight."""
        points = np.asarray(values.get(f"{flight.name}.points", ()))
        thrusts = {index: each.name for index, each in enumerate(flight.segments) if isinstance(each, Thrust)}
        if points.shape != (len(flight.points), 8) or any(f"{name}.nodes" not in values for name in thrusts.values()):
            return None
        if not np.isfinite(points).all():
            return None
        steerings = {index: steering_in(values, name) for index, name in thrusts.items()}
        return cls(points, steerings, cost=float(values[f"{flight.name}.delta_v"]), is_close=True)
