"""The propagator against SciPy and heyoka, exact gradients against differences, and growth with the spacecraft."""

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


def by_differences(self, inputs, exact=LambertArcs.evaluate):
    """The block as it would be with no derivatives of its own."""
    steps = 1e-4 * np.eye(inputs.shape[1])
    slopes = [(exact(self, inputs + step)[0] - exact(self, inputs - step)[0]) / 2e-4 for step in steps]
    return exact(self, inputs)[0], np.transpose(slopes)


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
        faster("an orbit with its transition matrix", time, name, seconds(peer), 1 if name == "heyoka" else 200)


def gradients():
    def solve():
        assert abs(problem.replace(transcription="lambert").solve().objective - 62.555) < 0.001

    exact = seconds(solve, 2)
    LambertArcs.evaluate = by_differences
    faster("the first case by Lambert arcs", exact, "with differences", seconds(solve, 1, warm_up=False), 10)


growth()
propagation()
gradients()
