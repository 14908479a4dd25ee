"""A continuous Pyomo model as an rdvopt model."""

import functools
import math
import operator
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core import expr
from pyomo.core.expr.numvalue import native_types

from rdvopt._algebra.model import Model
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
            if (kind := component.ctype.__name__) not in _HARMLESS:
                advice = (
                    "Discretise the model first."
                    if kind in ("DerivativeVar", "Integral")
                    else "rdvopt solves continuous algebraic models."
                )
                raise ModelError(f"{component.name} is a {kind}. {advice}")

    def write(self, model: Model) -> None:
        objectives = list(self.source.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise ModelError(
                f"There are {len(objectives)} active objectives: deactivate all but one, such as {objectives[1].name}."
            )
        self.sense = float(objectives[0].sense) if objectives else 1.0
        factors = self.source.component("scaling_factor") or ComponentMap()
        objective = self._walk(objectives[0], objectives[0].expr) if objectives else casadi.SX(0)
        constraints = {
            each.name: self._constraint(each) for each in self.source.component_objects(pyo.Constraint, active=True)
        }

        groups: dict[int, list[Any]] = {}
        for variable in self._met:
            groups.setdefault(id(variable.parent_component()), []).append(variable)
        for group in groups.values():
            component, met = group[0].parent_component(), set(map(id, group))
            self.variables[component.name] = group = [each for each in component.values() if id(each) in met]
            lower, upper = np.array([each.bounds for each in group], dtype=float).T
            model._add_variable(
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

    def _constraint(self, component: Any) -> list[tuple[Any, float, Any]]:
        rows = []
        for constraint in (each for each in component.values() if each.active):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            value = self._walk(constraint, body)
            if value.is_constant():  # of fixed variables, which may hold only to rounding
                nearest = np.clip(float(value), lower, upper)
                value = casadi.SX(nearest) if abs(nearest - float(value)) < 1e-9 else value
            if lower is not None and lower == upper:
                rows.append((constraint, -1.0, value - upper == 0))
                continue
            if lower is not None:
                rows.append((constraint, 1.0, value >= lower))
            if upper is not None:
                rows.append((constraint, -1.0, value <= upper))
        return rows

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
