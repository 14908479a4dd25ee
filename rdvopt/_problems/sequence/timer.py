"""Timing sequences inside a search of one's own."""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._errors import InputError
from rdvopt._models.catalog import Catalog
from rdvopt._models.j2_legs import J2Legs
from rdvopt._models.legs import LambertLegs, LegModel, describer, leg_model, period, pricer
from rdvopt._native.kernel import routine_of
from rdvopt._native.loops import in_threads
from rdvopt._problems.sequence.itinerary import Itinerary, first_wait_of, floor_of, slack_of, span_of, timed_and_clear
from rdvopt._problems.sequence.newton import time_orders
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.sequence.pricing import Pricing


class Timing(NamedTuple):
    """The locally best times of one order of targets, or of each of many.

    Attributes:
        delta_v: The total, in m/s. It is infinite if an arc passes through the body, or below `min_altitude`.
        converged: Whether the times are a local optimum.
        departure: Of each leg, in seconds from the start of the window.
        arrival: Likewise.
    """

    delta_v: Any
    converged: Any
    departure: Array
    arrival: Array


class SequenceTimer:
    """Times any order of a catalogue's objects in tens of microseconds, under the rules of a sequence or a tour.

    It finds the local optimum from equal flight times, on direct arcs, and does not fly it. Give the order that wins
    to `Sequence` for the global search and the check.
    """

    def __init__(self, rules: Itinerary, catalog: Catalog, legs: str | type[LegModel] | None = None) -> None:
        kind, body = leg_model(legs or getattr(rules, "legs", "lambert")), rules.body
        timed = timed_and_clear(rules, catalog, "catalog")
        if (
            issubclass(kind, J2Legs)
            or rules.time_price
            or rules.visit_windows
            or Pricing.of(rules.price_of_leg, catalog)
        ):
            raise InputError("A SequenceTimer knows no j2 legs, time_price, visit_windows or price_of_leg.")
        if kind is LambertLegs:
            kind = Objects(rules, catalog, timed).arcs
        if kind.winds and rules.max_revolutions != 0 and rules.flight_time[1] > period(np.median(timed[:, 0]), body.mu):
            raise InputError("A SequenceTimer flies direct arcs, and these legs could wind: set max_revolutions = 0.")
        if getattr(rules, "stays", None):
            raise InputError("A SequenceTimer has one stay for all targets: leave out stays.")
        self._rules, self._catalog, self._objects = rules, catalog, describer(kind)(timed, body.mu)
        times = (2 * self._objects.shape[1], 2 * self._objects.shape[1] + 1)
        self._kernels = tuple(routine_of(pricer(kind, False), times, order).address() for order in (1, 2))
        rounding = 5e-8 * math.sqrt(body.mu / np.median(timed[:, 0]))
        self._setting = np.array([body.mu, floor_of(rules), span_of(rules), rules.encounter == "flyby", rounding])
        self._boxes: dict[int, Array] = {}

    def __call__(self, order: Any) -> Timing:
        """`order` is names or rows of the catalogue, or an array with the rows of one order in each of its own."""
        rows = self._rows(order)
        orders = rows.reshape(-1, rows.shape[-1])
        box = self._box(orders.shape[1] - 1)
        results = np.empty((len(orders), 2 + box.shape[1]))
        in_threads(
            time_orders, len(orders), self._kernels, self._objects, orders, box, self._setting, results, grain=16
        )
        results = results.reshape(*rows.shape[:-1], results.shape[1])
        times = results[..., 2:].cumsum(axis=-1)
        return Timing(results[..., 0][()], results[..., 1] > 0, times[..., ::2], times[..., 1::2])

    def _rows(self, order: Any) -> Indices:
        rows = np.asarray(order)
        if rows.dtype.kind == "U":
            rows = np.reshape([self._catalog.index(name) for name in rows.ravel().tolist()], rows.shape)
        if rows.dtype.kind not in "iu" or not rows.ndim or rows.shape[-1] < 2:
            raise InputError("An order is two or more names, or numbers of rows, of the catalogue.")
        if rows.size and not 0 <= rows.min() <= rows.max() < len(self._objects):
            raise InputError(f"The catalogue's rows go from 0 to {len(self._objects) - 1}.")
        return np.ascontiguousarray(rows, dtype=np.intp)

    def _box(self, legs: int) -> Array:
        """The durations' lower bounds, upper bounds and start."""
        if legs not in self._boxes:
            rules = self._rules
            least, most = first_wait_of(rules)
            slack = slack_of(rules, legs, least + (legs - 1) * rules.stay[0])
            box = np.tile(np.transpose([rules.stay, rules.flight_time])[[0, 1, 0]], legs)
            box[:, 0] = least, min(least + slack, most), least
            box[2, 1::2] = min(rules.flight_time[0] + slack / legs, rules.flight_time[1])
            self._boxes[legs] = np.ascontiguousarray(box)
        return self._boxes[legs]
