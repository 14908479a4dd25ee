"""The declarative problem class."""

import threading
import typing
from collections import OrderedDict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from rdvopt._algebra.functions import Functions
from rdvopt._algebra.model import Model
from rdvopt._algebra.parts import guesses_of_parts
from rdvopt._algebra.program import Program
from rdvopt._errors import InfeasibleError, InputError, ModelError, NotConvergedError
from rdvopt._inputs import Inputs
from rdvopt._native.symbols import plain_slips
from rdvopt._problems import registry
from rdvopt._problems.plan import Optimum, Plan
from rdvopt._problems.solution import Solution
from rdvopt._solvers.base import Solver, Start
from rdvopt._solvers.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rdvopt._files.ccsds_out import Track

Values = Mapping[str, Any]
_MODELS_KEPT = 16


class _Built(threading.local):
    """Recently built models. Each thread has its own, since a model's functions share their arrays."""

    def __init__(self) -> None:
        self.models: OrderedDict[Hashable, tuple[Problem, Functions]] = OrderedDict()


_built = _Built()


class Problem(Inputs):
    """A question, stated by its fields and by `formulate`. The other methods are optional.

    Fields are validated on construction and frozen. Scenario files and results know the class by its name in kebab
    case, or by the one given as `class Mine(Problem, name="my-problem")`.
    """

    _name: ClassVar[str]

    def __init_subclass__(cls, name: str | None = None, abstract: bool = False, **others: Any) -> None:
        super().__init_subclass__(**others)
        if not abstract:
            cls._name = registry.register(cls, name)

    @property
    def objective_unit(self) -> str:
        """Shown after the objective in summaries."""
        return ""

    def formulate(self, model: Model) -> None:
        """Write the variables, the constraints and the objective into the model."""
        raise ModelError(f"{type(self).__name__} needs a method formulate(self, model).")

    def guesses(self) -> Iterable[Values]:
        """Starting points from a cheap global view, as variables by name. Each is solved from, and the best wins."""
        return ()

    def fly(self, values: Optimum) -> Plan:
        """Make a plan of an optimum's variables and outputs, and check it. Annotate the subclass of Plan returned."""
        return Plan()

    def draw(self, solution: Solution, figure: "Figure") -> None:
        """Draw a solution on an empty figure."""
        raise InputError(f"The problem {self._name!r} has no figure: give its class a method draw(solution, figure).")

    def tracks(self, solution: Solution) -> "list[Track]":
        """Each spacecraft's flight in inertial axes, for CCSDS files; none unless the plan has real dates."""
        return []

    def structure(self) -> Hashable | None:
        """Everything but `parameters()` that `formulate` depends on. Problems that agree in it share one model.

        It counts only for the class that defines it, so that a subclass never inherits a promise that it may break.
        """
        return None

    def parameters(self) -> Values:
        """This problem's values for the parameters of a shared model."""
        return {}

    def solve(self, solver: str | Solver = "ipopt", *, start: Solution | Values | None = None) -> Solution:
        """Solve with a solver, named or given. `start`, an earlier solution or some variables, replaces the guesses."""
        run = Run(solver)
        try:
            program = self._program()
            verdict = run.solve(program, self._starts(program, start))
        except (InfeasibleError, NotConvergedError) as error:
            return Solution._without_a_point(self, run, error)
        return Solution._of(self, run, verdict)

    def to_pyomo(self, block: Any = None) -> Any:
        """The model in Pyomo, under the same names and in SI, started at the best point that rdvopt finds.

        Given a `block` of your own model, it fills that, and `block.objective` is an expression for you to use.
        """
        import pyomo.environ as pyo

        from rdvopt._bridge.to_pyomo import export, written_out

        try:
            program = self._program()
            written_out(program._functions.model)  # a black box is refused before any solving
            found = Problem.solve(self)
        except (InfeasibleError, NotConvergedError) as error:
            raise InputError(f"There is no model to export: {error}") from None
        filled = pyo.ConcreteModel(self._name) if block is None else block
        export(program, found.values if found.status.usable else {}, filled, is_whole=block is None)
        return filled

    def _can_draw(self) -> bool:
        return type(self).draw is not Problem.draw

    def _track_names(self) -> Sequence[str]:
        """Those of `tracks`, where they are known before the solve."""
        return ()

    def _holding(self, **cached: Any) -> Self:
        """A copy with these in place of its cached properties: how a stage of a solve poses its own model."""
        other = self.__copy__()
        other.__dict__.update(cached)
        return other

    def _program(self) -> Program:
        structure = self.structure() if "structure" in vars(type(self)) else None
        key = id(self) if structure is None else (type(self), structure)
        if key in _built.models:
            _built.models.move_to_end(key)
        else:
            model = Model()
            with plain_slips(f"{type(self).__name__}.formulate"):
                self.formulate(model)
            _built.models[key] = self, Functions(model)  # holding the problem keeps its id from being used again
            if len(_built.models) > _MODELS_KEPT:
                _built.models.popitem(last=False)
        return Program(_built.models[key][1], None if structure is None else self.parameters())

    def _starts(self, program: Program, start: Solution | Values | None) -> list[Start]:
        if start is None:
            own = [Start._named(program, each, warm=True) for each in self.guesses()]
            if own:
                return own
            borrowed = guesses_of_parts(program._functions.model)
            return [Start._named(program, each) for each in borrowed] or [Start(program.guess)]
        if isinstance(start, Solution):
            return [start._as_start(program)]
        if not isinstance(start, Mapping):
            raise InputError(f"start must be a Solution, or a dict of variables by name, not {type(start).__name__}.")
        given = Start._named(program, start)
        if not np.isfinite(given.x).all():
            raise InputError("start holds a NaN or an infinity: give finite numbers.")
        return [given]

    @classmethod
    def _plan_type(cls) -> type[Plan]:
        try:
            annotated = typing.get_type_hints(cls.fly).get("return")
        except NameError:
            return Plan
        return annotated if isinstance(annotated, type) and issubclass(annotated, Plan) else Plan
