"""The propagator against SciPy and heyoka, exact gradients against differences, and growth with the spacecraft."""

import itertools

import erfa
import numpy as np
from scipy.integrate import solve_ivp

import rdvopt
from benchmarks.measure import EXAMPLES, faster, memory, peak_megabytes, seconds, within
from rdvopt._missions.transfer.blocks import LambertArcs

problem = rdvopt.load(EXAMPLES / "formation-heo.toml")
body, zero, span = problem.body, problem.window[0], problem.window[1] - problem.window[0]
state, third_mus = np.r_[problem.injection.state(body)], (rdvopt.SUN.mu, rdvopt.MOON.mu)
dynamics = rdvopt.Dynamics(body=body, forces=problem.forces, epoch=zero, tolerance=1e-12)


def places(time):
    date = 2451545.0, (zero.seconds + time) / 86400
    return -erfa.epv00(*date)[0]["p"] * erfa.DAU, erfa.moon98(*date)["p"] * erfa.DAU


def with_scipy():
    def tide(mu, r, distance):
        return mu * (3 * np.outer(r, r) / distance**2 - np.eye(3)) / distance**3

    def rates(time, y):
        r, d = y[:3], np.linalg.norm(y[:3])
        k, shape = -1.5 * body.j2 * body.mu * body.radius**2 / d**5, np.array([1, 1, 3]) - 5 * r[2] ** 2 / d**2
        acceleration = -body.mu * r / d**3 + k * r * shape
        bend = 10 * r[2] / d**2 * (r[2] * r / d**2 - [0, 0, 1])
        slope = tide(body.mu, r, d) + k * (np.diag(shape) - 5 * np.outer(r * shape, r) / d**2 + np.outer(r, bend))
        for mu, there in zip(third_mus, places(time), strict=True):
            apart = np.linalg.norm(there - r)
            acceleration += mu * ((there - r) / apart**3 - there / np.linalg.norm(there) ** 3)
            slope += tide(mu, there - r, apart)
        return np.concatenate([y[3:6], acceleration, y[24:], (slope @ y[6:24].reshape(3, 6)).ravel()])

    return solve_ivp(rates, (0, span), np.r_[state, np.eye(6).ravel()], "DOP853", rtol=1e-12, atol=1e-9).y[:, -1]


def with_heyoka():
    import heyoka

    variables, times = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz"), np.linspace(0, 1, 30)
    r, (z, square) = np.array(variables[:3]), (variables[2], heyoka.sum([each**2 for each in variables[:3]]))
    oblate = -1.5 * body.j2 * body.mu * body.radius**2 * square**-2.5
    acceleration = r * (-body.mu * square**-1.5 + oblate * (np.array([1.0, 1, 3]) - 5 * z**2 / square))
    for mu, path in zip(third_mus, places(times * span), strict=True):
        there = 0 * r
        for coefficients in np.polyfit(times, path, 7):
            there = there * (heyoka.time / span) + coefficients
        for toward, sign in ((there - r, 1), (there, -1)):
            acceleration = acceleration + toward * (sign * mu * heyoka.sum(list(toward**2)) ** -1.5)
    system = heyoka.var_ode_sys(
        list(zip(variables, [*variables[3:], *acceleration], strict=True)), heyoka.var_args.vars
    )
    integrator = heyoka.taylor_adaptive(system, state, tol=1e-12)
    first = integrator.state.copy()

    def run():
        integrator.time, integrator.state[:] = 0, first
        integrator.propagate_until(span)
        return integrator.state

    return run


def plain_burns(block, inputs, arcs):
    """The block's values alone. Any `arcs` are from a point nearby: each one's answer, and Newton's matrix."""
    (start, times, offsets), seed = block._unpacked(inputs), block.seed

    def coast(state, since, until, transition=False):
        return seed.motion.coast(state, since, np.array([until]), transition)[0]

    origins = [(start, 0.0), *zip(block._leaving[:-2], seed.times, strict=False), (seed.target, seed.span)]
    points = np.array([coast(*origin, time) for origin, time in zip(origins, times, strict=True)])
    points[1:-1, :3] += (block._offsets @ offsets.reshape(-1, 3, 1))[..., 0]
    if (np.diff(times) <= 0).any():
        return np.full(block.outputs, np.nan), None
    burns, arriving, found = [], points[0, 3:], []
    for arc, (since, until) in enumerate(itertools.pairwise(times)):
        guide = coast(block._leaving[arc], seed.times[arc], since)[3:]
        change, aim = arcs[arc] if arcs else (block._last[arc].copy(), None)
        for _ in range(25):
            end = coast(np.r_[points[arc, :3], guide + change], since, until, transition=not arcs)
            if not np.isfinite(end).all():
                return np.full(block.outputs, np.nan), None
            if not arcs:
                aim = np.linalg.pinv(end[6:].reshape(6, 6)[:3, 3:], 1e-9)
            miss = points[arc + 1, :3] - end[:3]
            if np.linalg.norm(miss) < 1e-11 * np.linalg.norm(end[:3]):
                break
            change = change + aim @ miss
        found.append((change, aim))
        burns.append(guide + change - arriving)
        arriving = end[3:6]
    return np.concatenate([*burns, points[-1, 3:] - arriving]) / block.scales.speed, found


def by_differences(block, inputs):
    """The block as it would be with no derivatives of its own."""
    values, arcs = plain_burns(block, inputs, None)
    steps = 1e-3 * np.eye(inputs.shape[1])
    ahead, behind = ([plain_burns(block, inputs + sign * step, arcs)[0] for step in steps] for sign in (1, -1))
    return values, np.subtract(ahead, behind).T / 2e-3


def growth():
    random = np.random.default_rng(0)
    members = [
        {"target": each.target.replace(eccentricity=each.target.eccentricity + random.normal(0, 2e-4))}
        for each in problem.spacecraft * 10
    ]
    few, many = (seconds(problem.replace(spacecraft=members[:count]).solve, 1) for count in (4, 40))
    within("40 spacecraft", many, "4", few, 12)
    memory("their peak memory", peak_megabytes(), 1000)


def propagation():
    def ours():
        return dynamics.propagate(state[:3], state[3:], span, transition=True)

    time = seconds(ours, 200)
    for name, make in (("SciPy's DOP853", lambda: with_scipy), ("heyoka", with_heyoka)):
        try:
            peer = make()
        except ImportError:
            print(f"  skipped: {name} is not installed")
            continue
        np.testing.assert_allclose(ours().position, peer()[:3], atol=0.01)
        np.testing.assert_allclose(ours().transition.ravel(), peer()[6:], atol=1e-7 * np.abs(peer()[6:]).max())
        faster("an orbit with its transition matrix", time, name, seconds(peer), 1.5 if name == "heyoka" else 200)


def gradients():
    def solve():
        assert abs(problem.replace(transcription="lambert").solve().objective - 62.555) < 0.001

    exact = seconds(solve, 2)
    LambertArcs.evaluate = by_differences
    LambertArcs.steps = lambda _, inputs: np.full(inputs.shape, 1e-4)  # for the Hessian: above the slopes' noise
    faster("the first case by Lambert arcs", exact, "with differences", seconds(solve, 1, warm_up=False), 10)


propagation()
growth()
gradients()
