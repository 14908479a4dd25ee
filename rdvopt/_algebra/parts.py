"""One problem as a named part of another's model."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import casadi

from rdvopt._arrays import Expression
from rdvopt._errors import ModelError, suggest
from rdvopt._native.symbols import dense, plain_slips

if TYPE_CHECKING:
    from rdvopt._algebra.model import Model


@dataclass(frozen=True)
class Part:
    """`part["name"]` is a variable, parameter or output of the included problem."""

    problem: Any
    objective: Expression
    """The expression that the problem would have optimised by itself."""
    _model: "Model"
    _shared: Mapping[str, Expression]

    def __getitem__(self, name: str) -> Expression:
        return self._model[name]

    def _guesses(self, prefix: str, whole: "Model") -> list[dict[str, Any]]:
        """The problem's own, under the names that the whole model has for them."""
        names = {name: f"{prefix}.{name}" for name in self._model._shapes if name not in self._shared}
        for name, expression in self._shared.items():
            for own, variable in whole._variables.items():
                if variable.symbol.shape == expression.shape and casadi.is_equal(variable.symbol, expression):
                    names[name] = own
        return [
            {names[name]: value for name, value in guess.items() if name in names} for guess in self.problem.guesses()
        ]


def guesses_of_parts(whole: "Model") -> list[dict[str, Any]]:
    """Every part's first guess together, then every second, and so on. One that runs out repeats its last."""
    lists = [guesses for name, part in whole._parts.items() if (guesses := part._guesses(name, whole))]
    ranks = range(max(map(len, lists), default=0))
    return [dict(ChainMap(*(each[min(rank, len(each) - 1)] for each in lists))) for rank in ranks]


def include(whole: "Model", name: str, problem: Any, shared: Mapping[str, Expression]) -> Part:
    model = type(whole)()
    with plain_slips(f"{type(problem).__name__}.formulate"):
        problem.formulate(model)
    if model._objective is None:
        raise ModelError(f"The part {name!r} has no objective: call model.minimize or model.maximize in its formulate.")
    given, old, new = {key: casadi.vec(dense(value)) for key, value in shared.items()}, [], []
    for key, value in given.items():
        if (variable := model._variables.pop(key, None)) is None or variable.symbol.shape != value.shape:
            raise ModelError(
                f"The part {name!r} has no variable {key!r} of size {value.numel()}. {suggest(key, model._variables)}"
            )
        old.append(variable.symbol)
        new.append(value)
        model._outputs[key] = variable.symbol
        model.subject_to(
            f"{key}_bounds", casadi.vertcat(variable.lower <= variable.symbol, variable.symbol <= variable.upper)
        )

    def tied(expression: Expression) -> Expression:
        return casadi.substitute([expression], old, new)[0]

    model._named = {key: tied(expression) for key, expression in model._named.items()}
    for key, shape in model._shapes.items():
        whole._claim(f"{name}.{key}", model._named.get(key), shape)
    whole._variables |= {f"{name}.{key}": each for key, each in model._variables.items()}
    whole._parameters |= {f"{name}.{key}": each for key, each in model._parameters.items()}
    whole._outputs |= {f"{name}.{key}": tied(each) for key, each in model._outputs.items()}
    whole._constraints |= {
        f"{name}.{key}": replace(each, residual=tied(each.residual)) for key, each in model._constraints.items()
    }
    whole._applied |= {
        f"{name}.{key}": replace(each, name=f"{name}.{key}", inputs=tied(each.inputs))
        for key, each in model._applied.items()
    }
    return Part(problem, tied(model._objective.expression), model, given)
