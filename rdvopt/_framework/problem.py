"""The declarative problem class."""

import typing
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from rdvopt._algebra.model import Model
from rdvopt._errors import InputError, ModelError
from rdvopt._framework import registry, search
from rdvopt._framework.building import program_as_posed
from rdvopt._framework.design import Values
from rdvopt._framework.flying import optimum_in_flight
from rdvopt._framework.plan import MemberPlan, Optimum, Plan, members_in
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import GivenBurn
from rdvopt._inputs import Inputs
from rdvopt._solvers.base import Solver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rdvopt._files.ccsds_out import Track


class Problem(Inputs):
    """A question, stated by its fields and by `formulate`. The other methods are optional.

    Fields are validated on construction and frozen. Scenario files and results know the class by its name in kebab
    case, or by the one given as `class Mine(Problem, name="my-problem")`.
    """

    _name: ClassVar[str]
    _varying_fields: ClassVar[tuple[str, ...] | None] = None  # those that a whole may supply, if not all

    def __init_subclass__(cls, name: str | None = None, abstract: bool = False, **others: Any) -> None:
        super().__init_subclass__(**others)
        if not abstract:
            cls._name = registry.register(cls, name)

    @property
    def objective_unit(self) -> str:
        """Shown after the objective in summaries."""
        return ""

    def designs(self, search: Search) -> Iterable[Any]:
        """The discrete choices to solve a model for, the most promising first. By default there is one, None.

        Each is asked for only once those before it are solved, so a generator can look at the `search`'s best so far.
        """
        return [None]

    def formulate(self, model: Model) -> None:
        """Write the variables, the constraints and the objective into the `model`, for its `design`."""
        raise ModelError(f"{type(self).__name__} needs a method formulate(self, model).")

    def guesses(self) -> Iterable[Values]:
        """Starting points from a cheap global view, as variables by name. Each is solved from, and the best wins."""
        return ()

    def guess_from(self, burns: Sequence[GivenBurn]) -> Values:
        """The variables that stand for the `burns` of a user's start. By default `burn_times` and `burns`."""
        return {"burn_times": [burn.time for burn in burns], "burns": [part for burn in burns for part in burn.delta_v]}

    def fly(self, values: Optimum) -> Plan:
        """Make a plan of an optimum's `values`, and check it. Annotate the subclass of Plan that is returned."""
        return Plan()

    def refine(self, design: Any, solution: Solution) -> Iterable[Any]:
        """Further designs to try, having seen the `solution` of a `design`, which may be infeasible or have failed."""
        return ()

    def with_alternatives(self, plan: Plan, others: Sequence[Solution]) -> Plan:
        """The best `plan`, with whatever it should say of the `others`: other designs' usable solutions, in order."""
        return plan

    def draw(self, solution: Solution, figure: "Figure") -> None:
        """Draw a `solution` on an empty Matplotlib `figure`. By default, its flights and its phases."""
        kinds: dict[type[MemberPlan], dict[str, MemberPlan]] = {}
        for name, plan in members_in(solution.parts).items():
            kinds.setdefault(type(plan), {})[name] = plan
        if not kinds:
            raise InputError(
                f"The problem {self._name!r} has no figure: give its class a method draw(solution, figure)."
            )
        figure.set_size_inches(10.5, 6 * len(kinds))
        for (kind, plans), panel in zip(kinds.items(), figure.subfigures(len(kinds), squeeze=False).flat, strict=True):
            kind.draw_together(plans, panel)

    def tracks(self, solution: Solution) -> "list[Track]":
        """Each spacecraft's flight in a `solution`, for CCSDS files; none unless the plan has real dates."""
        return [track for plan in members_in(solution.parts).values() for track in plan.tracks()]

    def structure(self) -> Hashable | None:
        """Everything but `parameters()` that `formulate` depends on. Problems that agree in it share one model.

        It counts only for the class that defines it, so that a subclass never inherits a promise that it may break.
        """
        return None

    def parameters(self) -> Values:
        """This problem's values for the parameters of a shared model."""
        return {}

    def solve(
        self, solver: str | Solver = "ipopt", *, start: Solution | Values | Sequence[Any] | None = None
    ) -> Solution:
        """Search the designs, and return the best solution, flown and checked.

        Args:
            solver: By name, or as an object with its options.
            start: In place of the global search: an earlier solution, some variables by name, or a list of burns.
        """
        return search.solve(self, solver, start)

    def to_pyomo(self, block: Any = None) -> Any:
        """The model of the best design in Pyomo, under the same names and in SI, started at the best point.

        Given a `block` of your own model, it fills that, and `block.objective` is an expression for you to use.
        """
        import pyomo.environ as pyo

        from rdvopt._bridge.to_pyomo import export

        found = search.solve(self, "ipopt", is_embedded=True)
        if not (found.values and found._posing):
            raise InputError(f"There is no model to export: {found.message}")
        filled = pyo.ConcreteModel(self._name) if block is None else block
        program = program_as_posed(self, found._posing)
        export(program, found.values if found.status.usable else {}, filled, is_whole=block is None)
        return filled

    def _sharing(self, design: Any) -> tuple[Hashable, Values] | None:
        """What a built model is known by and this problem's parameters for it, if it can be shared."""
        structure = self.structure() if design is None and "structure" in vars(type(self)) else None
        return None if structure is None else ((type(self), structure), self.parameters())

    def _is_beyond_search(self, solution: Solution) -> bool:
        """Whether the global search cannot better an optimum, though no bound proves that."""
        return False

    def _objective_of(self, plan: Any) -> float | None:
        """What a plan costs by a built-in problem's own objective."""
        return None

    @property
    def _is_estimated(self) -> bool:
        """Whether its model only estimates that cost, so that the plan's may differ and is the one that counts."""
        return False

    def _global_search(self) -> str:
        """What a built-in problem looks through before any solver runs, in a few words."""
        return ""

    def _design_for(self, holder: object) -> Any:
        """That of a model or an optimum; or, where the search loop did not make the call, the likeliest."""
        design = getattr(holder, "design", None)
        if design is None and not isinstance(holder, Model):
            design = getattr(optimum_in_flight.get(), "design", None)
        return search.first_design(self) if design is None else design

    def _can_draw(self) -> bool:
        return type(self).draw is not Problem.draw

    def _track_names(self) -> Sequence[str]:
        """Those of `tracks`, where they are known before the solve."""
        return ()

    def _allow_symbols(self, fields: Iterable[str]) -> None:
        if self._varying_fields is None:
            return super()._allow_symbols(fields)
        # A built-in problem's fields go into numbers long before `formulate`. A subclass's own do not.
        built_in = next(kind for kind in reversed(type(self).__mro__) if vars(kind).get("_varying_fields") is not None)
        for field in fields:
            if field not in self._varying_fields and field.partition(".")[0] in built_in.model_fields:  # type: ignore[attr-defined]
                allowed = f"Only {', '.join(self._varying_fields)} can" if self._varying_fields else "Share a variable"
                raise ModelError(f"The {field} of a {self._name} cannot vary within another model. {allowed}.")
        return None

    @classmethod
    def _stored_name(cls) -> str:
        return getattr(cls, "_name", cls.__name__)

    @classmethod
    def _subclass_named(cls, name: str) -> type[Inputs]:
        return registry.find(name)

    @classmethod
    def _plan_type(cls) -> type[Plan]:
        """That of the nearest `fly` that says."""
        for fly in (vars(kind)["fly"] for kind in cls.__mro__ if "fly" in vars(kind)):
            try:
                annotated = typing.get_type_hints(fly).get("return")
            except NameError:
                continue
            if isinstance(annotated, type) and issubclass(annotated, Plan):
                return annotated
        return Plan
