"""The four-arc transfer against plain multiple shooting in CasADi's Opti, with model building on both sides."""

import casadi
import numpy as np
from scipy.linalg import expm

import rdvopt
from benchmarks.measure import EXAMPLES, faster, seconds

OPTIMUM = 25.337810
STEPS = 400  # about the fewest that come within 1e-3 m/s


def opti(tuned):
    """Scaled and planar. Plain is the usual loop of Runge-Kutta steps; tuned is one exact matrix product instead."""
    w, limit, duration = 1.122659886e-3, 7.583e-3, 5599.8
    system, h = np.zeros((6, 6)), w * duration / STEPS
    system[:4] = [[0, 0, 1, 0, 0, 0], [0, 0, 0, 1, 0, 0], [3, 0, 0, 2, 1, 0], [0, 0, -2, 0, 0, 1]]
    problem = casadi.Opti()
    state, thrust, size = problem.variable(4, STEPS + 1), problem.variable(2, STEPS), problem.variable(1, STEPS)
    if tuned:
        problem.subject_to(
            state[:, 1:] == casadi.sparsify(expm(system * h)[:4]) @ casadi.vertcat(state[:, :-1], thrust)
        )
    else:
        matrix, x, u = casadi.sparsify(system[:4]), casadi.SX.sym("x", 4), casadi.SX.sym("u", 2)
        slopes = [0 * x]
        for share in (0, 0.5, 0.5, 1):
            slopes.append(matrix @ casadi.vertcat(x + share * h * slopes[-1], u))
        step = casadi.Function("step", [x, u], [x + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])])
        for k in range(STEPS):
            problem.subject_to(state[:, k + 1] == step(state[:, k], thrust[:, k]))
    problem.subject_to(state[:, 0] == 0)
    problem.subject_to(state[:, -1] == casadi.DM([0, 70e3 * w**2, 35 * w, 0]) / limit)
    problem.subject_to(casadi.sum1(thrust**2) / size <= size)
    problem.subject_to(problem.bounded(0, size, 1))
    problem.set_initial(size, 0.5)
    problem.minimize(casadi.sum2(size))
    options = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0, "tol": 1e-5}
    problem.solver("ipopt", {"print_time": False, "expand": True, "detect_simple_bounds": True}, options)
    return problem.solve().value(problem.f) * limit * duration / STEPS


def ours():
    return rdvopt.load(EXAMPLES / "relative-fuel.toml").solve().objective


assert abs(ours() - OPTIMUM) < 1e-5
time = seconds(ours, 10)
for tuned, peer in ((False, "plain Opti"), (True, "tuned Opti")):
    assert abs(opti(tuned) - OPTIMUM) < 1e-3, opti(tuned)
    faster("four arcs: built, solved, proven, flown", time, peer, seconds(lambda tuned=tuned: opti(tuned), 3), 10)
