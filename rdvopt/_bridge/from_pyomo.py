"""A continuous Pyomo model as an rdvopt model."""

import functools
import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core import expr
from pyomo.core.expr.numvalue import native_types

from rdvopt._algebra.model import Model, contents_of
from rdvopt._errors import ModelError

_OPERATORS = {
    expr.SumExpression: lambda *terms: functools.reduce(operator.add, terms),
    expr.ProductExpression: operator.mul,
    expr.DivisionExpression: operator.truediv,
    expr.PowExpression: operator.pow,
    expr.NegationExpression: operator.neg,
    expr.AbsExpression: casadi.fabs,
    expr.Expr_ifExpression: casadi.if_else,
    expr.EqualityExpression: operator.eq,
    expr.numeric_expr.MaxExpression: lambda *terms: functools.reduce(casadi.fmax, terms),
    expr.numeric_expr.MinExpression: lambda *terms: functools.reduce(casadi.fmin, terms),
}
_HARMLESS = {
    "Block",
    "Constraint",
    "Expression",
    "Objective",
    "Param",
    "Var",
    "Set",
    "RangeSet",
    "SetOf",
    "Suffix",
    "Port",
}
_HARMLESS |= {"ExternalFunction", "BuildAction", "BuildCheck", "ContinuousSet"}


class Point(NamedTuple):
    """By variable or constraint. Duals and reduced costs are the objective's derivatives by the limits."""

    values: ComponentMap
    reduced_costs: ComponentMap
    duals: ComponentMap

    def suffixes(self, sense: float) -> dict[str, ComponentMap]:
        """Under the names that Pyomo's users know, IPOPT's among them."""
        costs = self.reduced_costs.items()
        return {
            "dual": self.duals,
            "rc": self.reduced_costs,
            "ipopt_zL_out": ComponentMap((each, cost if sense * cost > 0 else 0.0) for each, cost in costs),
            "ipopt_zU_out": ComponentMap((each, cost if sense * cost < 0 else 0.0) for each, cost in costs),
        }


class Translation(expr.StreamBasedExpressionVisitor):
    """Walks each expression once, without recursion. Only the variables that are met become the model's."""

    def __init__(self, source: Any) -> None:
        super().__init__()
        self.source = source
        self._symbols: dict[int, Any] = {}  # by the id of a variable or of a named expression
        self.variables: dict[str, list[Any]] = {}
        self.rows: dict[str, list[tuple[Any, float]]] = {}  # each with the sign that turns its multiplier into a dual
        self._met: list[Any] = []
        self._owner: Any = None  # the objective or constraint being walked
        for component in source.component_objects(active=True):
            if (kind := component.ctype.__name__) not in _HARMLESS and not component.is_reference():
                advice = (
                    "Discretise the model first."
                    if kind in ("DerivativeVar", "Integral")
                    else "rdvopt solves continuous algebraic models."
                )
                raise ModelError(f"{component.name} is a {kind}. {advice}")

    def write(self, model: Model) -> None:
        objectives = self._active(pyo.Objective)
        if len(objectives) > 1:
            raise ModelError(
                f"There are {len(objectives)} active objectives: deactivate all but one, such as {objectives[1].name}."
            )
        self.objective = objectives[0] if objectives else None
        self.sense = float(objectives[0].sense) if objectives else 1.0
        factors = self.source.component("scaling_factor") or ComponentMap()
        objective = self._walk(objectives[0], objectives[0].expr) if objectives else casadi.SX(0)
        constraints: dict[str, list[tuple[Any, float, Any]]] = {}
        for each in self._active(pyo.Constraint):
            constraints.setdefault(each.parent_component().name, []).extend(self._rows(each))

        groups: dict[int, list[Any]] = {}
        for variable in self._met:
            groups.setdefault(id(variable.parent_component()), []).append(variable)
        for group in groups.values():
            component, met = group[0].parent_component(), set(map(id, group))
            self.variables[component.name] = group = [each for each in component.values() if id(each) in met]
            lower, upper = np.array([each.bounds for each in group], dtype=float).T
            contents_of(model).add_variable(
                component.name,
                casadi.vertcat(*(self._symbols[id(each)] for each in group)),
                (len(group),) if component.is_indexed() else (),
                np.nan_to_num(lower, nan=-math.inf, neginf=-math.inf),
                np.nan_to_num(upper, nan=math.inf, posinf=math.inf),
                np.array([each.value for each in group], dtype=float),
                1 / np.abs([factors.get(each, factors.get(component, math.nan)) for each in group]),
            )
        for name, rows in constraints.items():
            if rows:
                self.rows[name] = [(constraint, sign) for constraint, sign, _ in rows]
                scales = 1 / np.abs([factors.get(constraint, math.nan) for constraint, _, _ in rows])
                labels = (
                    [str(each.index()) for each, _, _ in rows] if rows[0][0].parent_component().is_indexed() else None
                )
                relations = casadi.vertcat(*(relation for _, _, relation in rows))
                model.subject_to(name, relations, scale=scales if np.isfinite(scales).all() else None, labels=labels)
        scale = 1 / abs(factors[objectives[0]]) if objectives and objectives[0] in factors else None
        (model.minimize if self.sense > 0 else model.maximize)(objective, scale=scale)

    def load(self, point: Point, wanted: Iterable[str]) -> None:
        """Set the variables, and fill the suffixes that the model has or that are wanted."""
        for variable, value in point.values.items():
            variable.set_value(value, skip_validation=True)
        for name, values in point.suffixes(self.sense).items():
            if name in wanted and self.source.component(name) is None:
                # Local, or the next solver would be asked for it too, and one for integers has no duals to give.
                self.source.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
            if isinstance(suffix := self.source.component(name), pyo.Suffix):
                suffix.clear_all_values()
                suffix.update(values)

    def point(self, values: Mapping[str, Any], multipliers: Mapping[str, Any]) -> Point:
        """From a solution's values and multipliers, which go by the components' names."""
        point = Point(ComponentMap(), ComponentMap(), ComponentMap())
        for name, variables in self.variables.items():
            point.values.update(zip(variables, np.ravel(values[name]).tolist(), strict=True))
            point.reduced_costs.update(
                zip(variables, (-self.sense * np.ravel(multipliers[name])).tolist(), strict=True)
            )
        for name, rows in self.rows.items():
            for (constraint, sign), multiplier in zip(rows, np.ravel(multipliers[name]).tolist(), strict=True):
                point.duals[constraint] = point.duals.get(constraint, 0.0) + self.sense * sign * multiplier
        return point

    def _active(self, kind: Any) -> list[Any]:
        """Each once, though a Reference may show it again under another name."""
        return list({id(each): each for each in self.source.component_data_objects(kind, active=True)}.values())

    def _rows(self, constraint: Any) -> list[tuple[Any, float, Any]]:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        value = self._walk(constraint, body)
        if value.is_constant():  # of fixed variables, which may hold only to rounding
            nearest = np.clip(float(value), lower, upper)
            value = casadi.SX(nearest) if abs(nearest - float(value)) < 1e-9 else value
        if lower is not None and lower == upper:
            return [(constraint, -1.0, value - upper == 0)]
        rows = [] if lower is None else [(constraint, 1.0, value >= lower)]
        return rows if upper is None else [*rows, (constraint, -1.0, value <= upper)]

    def _walk(self, owner: Any, expression: Any) -> Any:
        self._owner = owner
        return casadi.SX(self.walk_expression_nonrecursive(expression))

    def initializeWalker(self, node: Any) -> tuple[bool, Any]:  # noqa: N802
        return self.beforeChild(None, node, 0)

    def beforeChild(self, parent: Any, node: Any, index: int) -> tuple[bool, Any]:  # noqa: N802
        if node.__class__ in native_types:
            return False, node if isinstance(node, str) else float(node)
        if id(node) in self._symbols:
            return False, self._symbols[id(node)]
        if node.is_expression_type():
            return True, None
        if not node.is_variable_type() or node.fixed:
            if (value := pyo.value(node, exception=False)) is None:
                raise ModelError(f"{node.name} has no value: give it one.")
            return False, float(value)
        if not node.is_continuous():
            raise ModelError(f"The variable {node.name} is not continuous. Fix it, or relax it to a real one.")
        self._met.append(node)
        return False, self._symbols.setdefault(id(node), casadi.SX.sym("x"))

    def exitNode(self, node: Any, arguments: list[Any]) -> Any:  # noqa: N802
        if node.is_named_expression_type():
            return self._symbols.setdefault(id(node), arguments[0])
        if rule := _rule_for(node.__class__):
            return rule(*arguments)
        if isinstance(node, expr.UnaryFunctionExpression):
            return getattr(casadi, node.getname())(*arguments)
        if isinstance(node, expr.InequalityExpression | expr.RangedExpression):
            sides = zip(arguments, arguments[1:], np.atleast_1d(node.strict), strict=False)
            return functools.reduce(
                casadi.logic_and, (one < other if strict else one <= other for one, other, strict in sides)
            )
        what = "the external function" if isinstance(node, expr.ExternalFunctionExpression) else "the operation"
        raise ModelError(f"{self._owner.name} uses {what} {node.getname()}, which has no algebraic form. Write it out.")


@functools.cache
def _rule_for(kind: type) -> Any:
    return next((rule for base, rule in _OPERATORS.items() if issubclass(kind, base)), None)
