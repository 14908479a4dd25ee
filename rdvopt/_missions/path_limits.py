"""Limits along a whole path: imposed at samples, checked between them, and sampled again where they are broken."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.arguments import as_residual
from rdvopt._algebra.model import Model
from rdvopt._arguments import positive
from rdvopt._arrays import Array, Expression
from rdvopt._errors import ModelError
from rdvopt._missions.breaches import TOLERANCE
from rdvopt._models import scan
from rdvopt._native.symbols import chord_clearance, dense, plain_slips, refuse_nan

Relation = Callable[[Expression, Expression, Expression], Expression]


class Breach(NamedTuple):
    """Where a path breaks a limit.

    Attributes:
        name: The limit's.
        times: Of each local worst, in seconds: the samples to add.
        worst: By how much, in the limit's own units.
        share: The same, as a share of its size.
    """

    name: str
    times: Array
    worst: float
    share: float


class PathLimit:
    """An inequality that has to hold at every instant, and not only at a model's nodes.

    Args:
        name: For its constraint, and for messages.
        relation: From the time, the position and the velocity as symbols, to one inequality.
        size: A typical size of its two sides. It holds when broken by less than a millionth of this.
        final: It applies for this many seconds before the end of the path.
    """

    def __init__(self, name: str, relation: Relation, size: float = 1.0, final: float = math.inf) -> None:
        self.name, self.final = name, final
        self.size = positive("size", size).item()
        time, state = casadi.SX.sym("time"), casadi.SX.sym("state", 6)
        with plain_slips(f"Path constraint {name!r}"):
            given = relation(time, state[:3], state[3:])
        rows = [as_residual(name, row) for row in casadi.vertsplit(dense(given))]
        if isinstance(given, bool) or len(rows) != 1 or rows[0][1]:
            raise ModelError(
                f"Path constraint {name!r} must be one inequality in the time, the position and the velocity."
            )
        refuse_nan(f"Path constraint {name!r}", rows[0][0])
        self._excess = casadi.Function("excess", [time, state], [rows[0][0]], {"allow_free": True})
        if self._excess.has_free():
            raise ModelError(f"Path constraint {name!r} holds {self._excess.get_free()[0]!r}, a symbol of the model.")

    def excess(self, times: Array, states: Array) -> Array:
        """By how much it is broken at some `times`, given a row of six `states` for each. Negative where it holds."""
        return self._excess.map(len(times))(times[np.newaxis], states.T).full().ravel()

    def excesses(self, times: Sequence[Expression], states: Sequence[Expression]) -> list[Expression]:
        """As `excess`, for a run of `times` and `states` that are expressions of a model."""
        return [self._excess(time, state) for time, state in zip(times, states, strict=True)]

    def impose(
        self,
        model: Model,
        times: Sequence[Expression],
        states: Sequence[Expression],
        *,
        margin: Array | float = 2e-5,
        labels: Sequence[str] | None = None,
    ) -> None:
        """Constrain a `model` at a run of samples of its path.

        Args:
            model: The one to add a constraint to.
            times: In seconds, in order.
            states: A column of six for each.
            margin: The share of the size that is kept to spare, for the path between the samples; one, or one each.
            labels: For each sample, in messages.
        """
        if rows := self.excesses(times, states):
            spare = self.size * np.broadcast_to(margin, len(times))[: len(rows)]
            relation = casadi.vertcat(*rows) <= -spare
            model.subject_to(self.name, relation, scale=self.size, labels=labels and labels[: len(rows)])

    def breach(self, states_at: Callable[[Array], Array], nodes: Array) -> Breach | None:
        """Where a flown path breaks it, or None.

        Args:
            states_at: From an array of times, in any order, to a row of six for each.
            nodes: Times from the start to the end, so close that no two peaks fall between neighbours.
        """
        first = max(nodes[0], nodes[-1] - self.final)

        def excess(times: Array) -> Array:
            return np.nan_to_num(self.excess(times, states_at(times)), nan=np.inf)

        times, heights = scan.peaks(excess, np.r_[first, nodes[nodes > first]], 3)
        if heights.max() <= TOLERANCE * self.size:
            return None
        return Breach(self.name, times[heights > 0], float(heights.max()), float(heights.max() / self.size))


class KeepOut(PathLimit):
    """The limit that the position stays a `radius` of metres from the origin, under a `name`.

    It holds the chords between samples clear, so that a fast pass cannot step over the sphere.
    """

    def __init__(self, radius: float, name: str = "keep_out") -> None:
        radius = positive("radius", radius).item()
        super().__init__(name, lambda time, position, velocity: casadi.norm_2(position) >= radius, radius)

    def excesses(self, times: Sequence[Expression], states: Sequence[Expression]) -> list[Expression]:
        """One for each chord between the `states`, which may be positions alone. The `times` play no part."""
        return [self.size - chord_clearance(one[:3], other[:3]) for one, other in itertools.pairwise(states)]


def tapered(margin: float, shares: Array) -> Array:
    """At some shares of a path. None is kept at its ends, which may be given and lie on the limit."""
    return margin * np.minimum(20 * np.minimum(shares, 1 - shares), 1) ** 2
