"""What an optimum means as a mission: the burns, the check that flew them, and tables for people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pydantic

from rdvopt._help import ListsItsFields
from rdvopt._inputs import Vector


class Record(pydantic.BaseModel, metaclass=ListsItsFields):
    """A frozen part of a result, in SI. Fields that it does not know are kept, so that no stored result loses any."""

    model_config = pydantic.ConfigDict(frozen=True, extra="allow", use_attribute_docstrings=True, defer_build=True)


class SparseRecord(Record):
    """One that leaves out of its stored form each field that is at its default of None."""

    @pydantic.model_serializer(mode="wrap")
    def _without_blanks(self, dump: Any) -> Any:
        blank = {name for name, field in type(self).model_fields.items() if field.default is None}
        return {name: value for name, value in dump(self).items() if value is not None or name not in blank}


class Burn(Record):
    """An impulsive burn of a plan."""

    spacecraft: str
    """Its name."""
    time: float
    """Seconds from the start of the window."""
    delta_v: Vector
    """Three parts in the frame, in m/s."""
    frame: str
    """`inertial`, `rtn` (radial, along-track, normal) or `tangential`."""

    @property
    def magnitude(self) -> float:
        """In m/s."""
        return sum(part**2 for part in self.delta_v) ** 0.5


class Check(Record):
    """How the plan fared when flown by a route that shares none of the model's shortcuts."""

    passed: bool
    """If not, the solution is `failed`."""
    method: str
    """How it was flown, in a few words."""
    position_miss: float | None = None
    """The largest, in metres."""
    velocity_miss: float | None = None
    """The largest, in m/s."""
    fault: str | None = None
    """Why it did not pass."""


@dataclass(frozen=True)
class Table:
    """Rows of text for a summary, under headings if there are any.

    Attributes:
        title: Shown above it.
        columns: The headings, or none.
        rows: Each a sequence of cells.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]

    @classmethod
    def of(cls, title: str, columns: Mapping[str, Sequence[Any]]) -> "Table":
        """From a `title`, and `columns` by their headings. None is an empty cell, and an empty column is left out."""
        kept = {heading: cells for heading, cells in columns.items() if any(cell is not None for cell in cells)}
        rows = [["-" if cell is None else cell for cell in row] for row in zip(*kept.values(), strict=True)]
        return cls(title, list(kept), rows)

    @classmethod
    def of_burns(cls, burns: Sequence[Burn], axes: Sequence[str]) -> "Table":
        """One spacecraft's `burns`, in the unit that suits them, under the names of their three `axes`."""
        factor, unit = (1, "m/s") if max(burn.magnitude for burn in burns) >= 0.1 else (1000, "mm/s")
        rows = [
            (number, f"{burn.time:.2f}", *(f"{factor * part:z.4f}" for part in (*burn.delta_v, burn.magnitude)))
            for number, burn in enumerate(burns, start=1)
        ]
        return cls(f"Burns ({unit})", ("burn", "time (s)", *axes, "size"), rows)


class Plan(Record):
    """What `Problem.fly` makes of an optimum. Subclass it to add fields, which become keys of the result's JSON."""

    delta_v: float | None = None
    """The total, in m/s."""
    lower_bound: float | None = None
    """On an objective that is minimised, and only if it is a true bound. An answer below it is `failed`."""
    burns: tuple[Burn, ...] | None = None
    """Those of an impulsive plan."""
    check: Check | None = None
    """How it fared when flown."""
    warnings: tuple[str, ...] = ()
    """Where an assumption is strained."""

    def tables(self) -> list[Table]:
        """What a summary shows of the plan. With none, it shows the model's values."""
        return []


class MemberPlan(Plan):
    """That of a flight or a phase. It speaks for its own variables, and gives a problem its figure and its files."""

    @classmethod
    def draw_together(cls, plans: Mapping[str, Any], figure: Any) -> None:
        """Draw some `plans` of this class, given by name, on one `figure`."""
        raise NotImplementedError

    def tracks(self) -> list[Any]:
        """For CCSDS files."""
        return []


def members_in(parts: Mapping[str, Plan]) -> dict[str, MemberPlan]:
    return {name: plan for name, plan in parts.items() if isinstance(plan, MemberPlan)}


_Plan = TypeVar("_Plan", bound=Plan)


def with_fault(plan: _Plan, fault: str | None) -> _Plan:
    """With its check failed for this fault, unless there is none or it has failed already."""
    if not (fault and plan.check and plan.check.passed):
        return plan
    return plan.model_copy(update={"check": plan.check.model_copy(update={"passed": False, "fault": fault})})


class Optimum(dict[str, Any]):
    """What `Problem.fly` gets: the model's variables and outputs by name, in SI.

    Attributes:
        multipliers: As in a solution.
        design: The one that the model was for.
        is_amended: Whether a subclass or an including problem has added to a built-in problem's model. Its burns are
            then listed as the model has them, since merging two could break a constraint.
        plan: For a part, what its own `fly` made of these values.
    """

    def __init__(
        self, values: Mapping[str, Any], multipliers: Mapping[str, Any] | None = None, *, design: Any = None
    ) -> None:
        super().__init__(values)
        self.multipliers = multipliers or {}
        self.design = design
        self.is_amended = False
        self.plan: Plan | None = None
        self._parts: dict[str, Optimum] = {}

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Optimum":
        """The same `values`, which may be a plain dict that a subclass has made for its parent's `fly`."""
        return values if isinstance(values, Optimum) else cls(values)

    def part(self, name: str) -> "Optimum":
        """What belongs to the problem that the model includes by this `name`, under that problem's own names."""
        if name in self._parts:
            return self._parts[name]
        prefix = f"{name}."
        values, multipliers = (
            {key.removeprefix(prefix): value for key, value in each.items() if key.startswith(prefix)}
            for each in (self, self.multipliers)
        )
        return Optimum(values, multipliers)
