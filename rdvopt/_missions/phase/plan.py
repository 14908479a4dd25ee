"""A phase as it was flown."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import scalars
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._framework.plan import MemberPlan, Table

Series = dict[str, list[float] | list[list[float]]]


class PhaseSample(NamedTuple):
    """A phase at some times. Each part holds arrays by name, with a row for each time.

    Attributes:
        states: As flown.
        controls: As flown.
        costates: For each state, how the cost would rise with a sudden rise in it. A maximum's cost is its negative.
    """

    states: dict[str, Array]
    controls: dict[str, Array]
    costates: dict[str, Array]


class PhasePlan(MemberPlan):
    """A phase's controls, and the states that an integrator finds for them. Use `sample` to read it."""

    nodes: tuple[float, ...]
    """The times of its mesh, from its start to its end."""
    controls: Series
    """At the nodes. They are linear in between."""
    times: tuple[float, ...]
    """Those of the states and the costates: several in each interval."""
    states: Series
    """As flown."""
    rates: Series
    """Of the states."""
    costates: Series
    """Empty if the solver left no multipliers."""
    miss: float
    """The most that a flown state differs from the model's, as a share of its size."""

    def sample(self, times: ArrayLike) -> PhaseSample:
        """At one time or at an array of `times`, in seconds, within the phase."""
        wanted, (first, *_, last) = scalars("times", times), self.nodes
        slack = 1e-9 * max(abs(first), abs(last))
        if ((wanted < first - slack) | (wanted > last + slack)).any():
            raise InputError(f"times must be within the phase, which is from {first:.10g} to {last:.10g} s.")
        share = np.clip((wanted - first) / (last - first or 1), 0, 1)
        return PhaseSample(*({name: curve(share) for name, curve in part.items()} for part in self._curves))

    def tables(self) -> list[Table]:
        rows = []
        for name, values in (self.states | self.controls).items():
            columns = np.reshape(values, (len(values), -1)).T
            for index, column in enumerate(columns):
                label = f"{name}[{index}]" if np.ndim(values) > 1 else name
                shown = np.where(np.abs(column) > 10 * self.miss * np.abs(column).max(), column, 0)
                rows.append((label, *(f"{each:z.6g}" for each in (shown[0], shown[-1], shown.min(), shown.max()))))
        title = f"From {self.nodes[0]:.7g} to {self.nodes[-1]:.7g} s, on {len(self.nodes) - 1} intervals (SI)"
        return [Table(title, ("name", "at the start", "at the end", "least", "most"), rows)]

    @classmethod
    def draw_together(cls, plans: Mapping[str, Any], figure: Any) -> None:
        from rdvopt._missions.phase.figure import draw

        draw(plans, figure)

    @functools.cached_property
    def _curves(self) -> list[dict[str, Any]]:
        """By the share of the phase."""
        from scipy.interpolate import CubicHermiteSpline, CubicSpline, make_interp_spline

        span = self.nodes[-1] - self.nodes[0]
        nodes, shares = (_shares(np.array(each)) for each in (self.nodes, self.times))
        return [
            {
                name: CubicHermiteSpline(shares, self.states[name], span * np.array(rates))
                for name, rates in self.rates.items()
            },
            {name: make_interp_spline(nodes, values, k=1) for name, values in self.controls.items()},
            {name: CubicSpline(shares, values) for name, values in self.costates.items()},
        ]


def _shares(times: Array) -> Array:
    """Even ones, for a phase that has shrunk to nothing."""
    return (times - times[0]) / np.ptp(times) if (np.diff(times) > 0).all() else np.linspace(0, 1, len(times))
