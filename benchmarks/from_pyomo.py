"""How the time to translate and solve a Pyomo model grows with its size."""

import pyomo.environ as pyo

import rdvopt
from benchmarks.measure import seconds, within


def timed(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=0)
    m.pairs = pyo.Constraint(range(0, size, 2), rule=lambda m, k: m.x[k] + m.x[k + 1] == 2)
    m.cost = pyo.Objective(expr=sum(each**2 for each in m.x.values()))
    took = seconds(lambda: rdvopt.solve(m), 1, warm_up=False)
    assert abs(pyo.value(m.cost) / size - 1) < 1e-6
    return took


if __name__ == "__main__":
    timed(10)
    within("100,000 variables", timed(100_000), "10,000", timed(10_000), 15)
