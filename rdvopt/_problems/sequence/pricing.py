"""A subclass's own price for a leg, as one formula that the searches run natively and the model holds."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError, ModelError, suggest
from rdvopt._models.catalog import Catalog
from rdvopt._models.elements import Elements
from rdvopt._native.kernel import Kernel
from rdvopt._native.symbols import dense, plain_slips

_ELEMENTS = (*Elements._fields, "semimajor_axis", "apoapsis_radius")


class Visited:
    """Whichever object is at one end of a `PricedLeg`. `visited["mass"]` is its element or its file's column."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._symbols: list[Expression] = []
        self._columns: list[Array] = []

    def __getitem__(self, name: str) -> Expression:
        catalog = self._catalog
        if name not in (*_ELEMENTS, *catalog.extras):
            raise ModelError(f"The objects have no {name!r}. {suggest(name, [*_ELEMENTS, *catalog.extras])}")
        column = getattr(catalog.elements, name) if name in _ELEMENTS else catalog.extras[name]
        if column.dtype.kind not in "fiub" or np.isnan(column.astype(float)).any():
            raise ModelError(f"The column {name!r} needs a number for every object.")
        return self._noted(column.astype(float))

    def lookup(self, numbers: Mapping[Any, float], default: float = 0.0) -> Expression:
        """Its entry in some `numbers` by name, or else the `default`."""
        column = np.full(len(self._catalog), float(default))
        for name, number in numbers.items():
            try:
                column[rows_named(self._catalog, str(name))] = number
            except InputError as error:
                raise ModelError(f"lookup: {error}") from None
        return self._noted(column)

    def _noted(self, column: Array) -> Expression:
        self._symbols.append(casadi.SX.sym("fact"))
        self._columns.append(column)
        return self._symbols[-1]


def rows_named(catalog: Catalog, name: str) -> list[int]:
    """A sequence may visit an object twice."""
    own = catalog.names[catalog.index(name)]
    return [row for row, each in enumerate(catalog.names) if each == own]


@dataclass(frozen=True)
class PricedLeg:
    """What `price_of_leg` is given, as expressions in SI.

    Attributes:
        delta_v: Of its burns. At flybys, of the one that it starts with.
        departure: From the start of the window.
        arrival: Likewise.
        origin: The object that it leaves.
        target: The one that it visits.
    """

    delta_v: Expression
    departure: Expression
    arrival: Expression
    origin: Visited
    target: Visited


@dataclass(frozen=True, eq=False)
class Pricing:
    formula: Kernel
    """Of the delta-v, the departure, the arrival, and the facts of the origin and of the target."""
    facts: Array
    """A row for each object."""

    @classmethod
    def of(cls, price_of_leg: Callable[[PricedLeg], Expression], catalog: Catalog) -> "Pricing | None":
        """None if a leg costs just its delta-v."""
        numbers, ends = casadi.vertsplit(casadi.SX.sym("leg", 3)), (Visited(catalog), Visited(catalog))
        with plain_slips("price_of_leg"):
            price = price_of_leg(PricedLeg(*numbers, *ends))  # type: ignore[call-arg]
        if price is numbers[0]:
            return None
        if price is None or not dense(price).is_scalar():
            raise ModelError("price_of_leg has to return one number, in m/s.")
        function = casadi.Function("price", [*numbers, *ends[0]._symbols, *ends[1]._symbols], [dense(price)])
        # A kernel's vector has at least two elements.
        facts = np.column_stack([*ends[0]._columns, *ends[1]._columns, np.zeros((len(catalog), 2))])
        formula = functools.partial(_applied, function, len(ends[0]._columns))
        return cls(Kernel(formula, origin=facts.shape[1], target=facts.shape[1]), facts)

    def chosen(self, rows: Sequence[int]) -> "Pricing":
        return replace(self, facts=self.facts[list(rows)])


def _applied(
    function: casadi.Function, own: int, delta_v: Any, departure: Any, arrival: Any, origin: Any, target: Any
) -> Expression:
    facts = casadi.vertsplit(origin)[:own] + casadi.vertsplit(target)[own:-2]
    return function(delta_v, departure, arrival, *facts)
