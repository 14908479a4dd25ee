"""Repeated solves of a sequence against SciPy over lamberthub, and how a solve grows with the targets."""

import math

import numba
import numpy as np
from lamberthub import izzo2015
from scipy.optimize import minimize

import rdvopt
from benchmarks.measure import EXAMPLES, faster, one_core, seconds, within
from rdvopt.units import au, day

MU = rdvopt.SUN.mu
nine = rdvopt.load(EXAMPLES / "sequence.toml")


@numba.njit
def states(axes, e, motion, anomaly, times):
    """The peer's ephemeris, compiled so that its time goes to lamberthub and SciPy."""
    found = np.empty((2, len(times), 3))
    for k in range(len(times)):
        mean = eccentric = anomaly[k] + motion[k] * times[k]
        for _ in range(4):
            eccentric -= (eccentric - e[k] * math.sin(eccentric) - mean) / (1 - e[k] * math.cos(eccentric))
        cosine, sine = math.cos(eccentric), math.sin(eccentric)
        found[0, k] = axes[k, 0] * (cosine - e[k]) + axes[k, 1] * sine
        found[1, k] = (axes[k, 1] * cosine - axes[k, 0] * sine) * motion[k] / (1 - e[k] * cosine)
    return found


def peer():
    elements = nine.targets.elements
    a, e, motion = elements.semimajor_axis, elements.eccentricity.copy(), elements.mean_motion(MU)
    directions = np.stack(elements._replace(true_anomaly=0.0).state(MU), axis=1)
    axes = directions / np.linalg.norm(directions, axis=2, keepdims=True) * np.c_[a, a * np.sqrt(1 - e**2)][..., None]
    anomaly = np.radians(np.loadtxt(EXAMPLES / "asteroids.csv", delimiter=",", skiprows=1)[:, -1])

    def cost(x):
        flights = x * 100 * day
        r, v = states(axes, e, motion, anomaly, np.cumsum(np.concatenate([[546 * day], flights])))
        arcs = np.array([izzo2015(MU, r[k], r[k + 1], flights[k], 0, True, True, 35, 1e-5, 1e-7) for k in range(8)])
        return np.sqrt(((arcs - np.stack([v[:-1], v[1:]], axis=1)) ** 2).sum(axis=2)).sum() / 1000

    window = {"type": "ineq", "fun": lambda x: 18.54 - x.sum(), "jac": lambda x: -np.ones(8)}
    return lambda: 1000 * minimize(cost, np.full(8, 2.3), method="SLSQP", bounds=[(0.9, 3)] * 8, constraints=window).fun


def repeated():
    """A new problem each time, as inside a search, and checked as always."""
    fields, solver = dict(nine) | {"global_search": False}, rdvopt.Nlopt()
    return lambda: rdvopt.Sequence(**fields).solve(solver).objective


def chain(count):
    random = np.random.default_rng(0)
    shapes = random.uniform([2.7 * au, 0, 0, 0, 0], [2.85 * au, 0.06, 0.05, 6.28, 6.28], (count, 5)).T
    anomaly = random.normal(0, 0.05, count) - shapes[3] - shapes[4]
    elements = rdvopt.Elements(shapes[0] * (1 - shapes[1]), *shapes[1:], anomaly)
    targets = rdvopt.Catalog(map(str, range(count)), elements, np.arange(count) * 200 * day, dated=False)
    motion = elements.mean_motion(MU).mean()
    targets = rdvopt.Catalog(
        targets.names, elements._replace(true_anomaly=anomaly + motion * targets.epochs), targets.epochs, False
    )
    problem = nine.replace(targets=targets, window=[0, (count - 1) * 220 * day])
    assert problem.solve().status == "optimal"
    return seconds(problem.solve)


if __name__ == "__main__":
    with one_core():
        ours, theirs = repeated(), peer()
        assert abs(ours() - 15069.12) < 0.01
        assert abs(theirs() - 15069.12) < 0.01
        timer, order, peer_time = rdvopt.SequenceTimer(nine, nine.targets), np.arange(9), seconds(theirs, 30)
        assert abs(timer(order).delta_v - 15069.12) < 0.01
        quick = seconds(lambda: timer(order), 2000)
        faster("nine asteroids again, by a SequenceTimer", quick, "SLSQP over lamberthub", peer_time, 50)
        faster("the same as a new Sequence, by NLopt, flown", seconds(ours, 500), "the same", peer_time, 20)
        within("90 targets with IPOPT", chain(90), "9", chain(9), 20)
