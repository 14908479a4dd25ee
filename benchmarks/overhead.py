"""The framework's own cost: a small model solved again and again, against the same model in a bare nlpsol."""

import casadi

import rdvopt
from benchmarks.measure import in_turns, within


class HockSchittkowski71(rdvopt.Problem):
    def formulate(self, model):
        x = model.variable("x", size=4, lower=1, upper=5, guess=[1, 5, 5, 1])
        model.subject_to("product", x[0] * x[1] * x[2] * x[3] >= 25)
        model.subject_to("sphere", casadi.sumsqr(x) == 40)
        model.minimize(x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])


x = casadi.SX.sym("x", 4)
model = {
    "x": x,
    "f": x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
    "g": casadi.vertcat(x[0] * x[1] * x[2] * x[3], x.T @ x),
}
bare = casadi.nlpsol(
    "bare", "ipopt", model, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-9}}
)
given = {"x0": [1, 5, 5, 1], "lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [casadi.inf, 40]}
given = {name: casadi.DM(value) for name, value in given.items()}
problem = HockSchittkowski71()

assert abs(problem.solve().objective - float(bare(**given)["f"])) < 1e-6
peer, ipopt, nlopt = in_turns(
    lambda: bare(**given), problem.solve, lambda: problem.solve("nlopt"), rounds=20, repeats=30
)
within("a repeated solve by IPOPT, judged", ipopt, "a bare nlpsol", peer, 1.2)
within("the same by NLopt", nlopt, "a bare nlpsol", peer, 1.2)
