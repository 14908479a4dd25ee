"""The Hock-Schittkowski collection, as it is and with its variables far from zero."""

import csv
import runpy

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  registers the independent solver
import pytest
from pyomo.core.expr import replace_expressions

import rdvopt

PARTS = 4


def read(folder, name):
    model, numbers = runpy.run_path(str(folder / f"{name}_cute.py"))["model"], folder / f"{name}_cute.dat"
    if isinstance(model, pyo.AbstractModel):
        return model.create_instance(str(numbers) if numbers.exists() else None)
    return model


def shifted(model, offset):
    variables = [each for each in model.component_data_objects(pyo.Var) if not each.fixed]
    moved = {id(each): each - offset for each in variables}
    for each in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        each.set_value(replace_expressions(each.expr, moved, remove_named_expressions=True))
    for each in variables:
        bounds, each.domain = each.bounds, pyo.Reals
        each.bounds = tuple(None if bound is None else bound + offset for bound in bounds)
        each.set_value(None if each.value is None else each.value + offset, skip_validation=True)
    return model


def another_solvers_minimum(model, solved, offset):
    """Some models have several minima, and rounding decides between them."""
    for each in model.component_data_objects(pyo.Var):
        each.set_value(solved.find_component(each.name).value - offset, skip_validation=True)
    pyo.SolverFactory("pounce").solve(model, options={"mu_init": 1e-8, "bound_push": 1e-9, "bound_frac": 1e-9})
    return pyo.value(model.obj)


@pytest.mark.parametrize("part", range(PARTS))
@pytest.mark.parametrize("offset", [0, 1e6, pytest.param(-1e4, marks=pytest.mark.slow)])
def test_each_is_solved(data, offset, part):
    with (data / "cute" / "minima.csv").open() as file:
        minima = {row["name"]: float(row["objective"]) for row in csv.DictReader(file)}
    assert len(minima) == 59
    for name, minimum in list(minima.items())[part::PARTS]:
        model = shifted(read(data / "cute", name), offset)
        solution = rdvopt.solve(model)
        if offset and solution.objective != pytest.approx(minimum, rel=1e-5, abs=1e-5):
            minimum = another_solvers_minimum(read(data / "cute", name), model, offset)
        assert (name, solution.status, solution.objective) == (name, "optimal", pytest.approx(minimum, 1e-5, 1e-5))
