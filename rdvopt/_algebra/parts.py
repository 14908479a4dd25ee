"""One problem as a named part of another's model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi

from rdvopt._algebra.contents import Contents
from rdvopt._arrays import Expression
from rdvopt._errors import ModelError, suggest


@dataclass(frozen=True)
class Part:
    """A problem within a model. `part["name"]` is one of its variables, parameters or outputs.

    Attributes:
        problem: The problem that was included.
        objective: The expression that it would have optimised by itself.
    """

    problem: Any
    objective: Expression
    _named: Mapping[str, Expression]

    def __getitem__(self, name: str) -> Expression:
        if name not in self._named:
            raise ModelError(f"The part has nothing named {name!r}. {suggest(name, self._named)}")
        return self._named[name]


def merge(whole: Contents, name: str, part: Contents, shared: Mapping[str, Expression]) -> Expression:
    """Add a part's contents under a prefix, with expressions for some variables or inputs. Returns its objective."""
    variables = {key: part.variables.pop(key).symbol for key in shared if key not in part.inputs}
    part.outputs |= {key: part.named[key] for key in variables}
    old = [(variables | part.inputs)[key] for key in shared]

    def tied(expression: Expression) -> Expression:
        return casadi.substitute([expression], old, list(shared.values()))[0]

    part.named = {key: tied(expression) for key, expression in part.named.items()}
    for key, shape in part.shapes.items():
        whole.claim(f"{name}.{key}", part.named.get(key), shape)
    whole.variables |= {f"{name}.{key}": each for key, each in part.variables.items()}
    whole.parameters |= {f"{name}.{key}": each for key, each in part.parameters.items()}
    whole.outputs |= {f"{name}.{key}": tied(each) for key, each in part.outputs.items()}
    whole.warnings += [f"{name}: {text}" for text in part.warnings]
    for key, constraint in part.constraints.items():
        whole.constraints[f"{name}.{key}"] = replace(constraint, residual=tied(constraint.residual))
    for key, applied in part.applied.items():
        whole.applied[f"{name}.{key}"] = replace(applied, name=f"{name}.{key}", inputs=tied(applied.inputs))
    assert part.objective is not None
    return tied(part.objective.expression)
