import casadi
import numpy as np
import pytest

import rdvopt
from rdvopt import EARTH, Dynamics, Elements, Epoch

START = Elements(7687e3, 0.8174, 0.314, 0, 1.57, 3.14).state(EARTH.mu)


def test_two_body_motion_at_any_times_against_kepler():
    times = np.random.default_rng(0).uniform(-1e5, 2e5, (20, 10))
    flown = Dynamics().propagate(*START, times, start=500, transition=True)
    position, velocity = rdvopt.kepler(*START, times - 500, EARTH.mu)
    np.testing.assert_allclose(flown.position, position, atol=2e-3)
    np.testing.assert_allclose(flown.velocity, velocity, atol=1e-6)
    x = casadi.SX.sym("x", 6)
    exact = casadi.jacobian(casadi.vertcat(*rdvopt.kepler(x[:3], x[3:], times[3, 4] - 500, EARTH.mu)), x)
    np.testing.assert_allclose(
        flown.transition[3, 4], casadi.Function("f", [x], [exact])(np.r_[START]).full(), rtol=1e-7
    )


def test_j2_sun_and_moon_against_scipy(reference_flight):
    zero = Epoch("2012-03-22T12:00:00")
    flown = Dynamics(forces=["j2", "sun", "moon"], epoch=zero).propagate(*START, 3e5)
    assert np.linalg.norm(flown.position - reference_flight(np.r_[START], 0, 3e5, EARTH, zero)[:3]) < 0.01


def test_j2_and_its_transition_matrix_against_heyoka():
    heyoka = pytest.importorskip("heyoka")
    x, y, z, *v = variables = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    square = x**2 + y**2 + z**2
    potential = EARTH.mu * square**-0.5 * (1 - EARTH.j2 * EARTH.radius**2 / square * (1.5 * z**2 / square - 0.5))
    system = list(zip(variables, [*v, *(heyoka.diff(potential, each) for each in (x, y, z))], strict=True))
    peer = heyoka.taylor_adaptive(heyoka.var_ode_sys(system, heyoka.var_args.vars), np.r_[START], compact_mode=True)
    peer.propagate_until(9e4)
    flown = Dynamics(forces=["j2"]).propagate(*START, 9e4, transition=True)
    np.testing.assert_allclose(flown.position, peer.state[:3], atol=1e-3)
    np.testing.assert_allclose(flown.transition.ravel(), peer.state[6:], rtol=1e-7)


class Drag(rdvopt.Force):
    height: rdvopt.Length

    def acceleration(self, position, velocity, around):
        density = 1e-11 * casadi.exp((around.body.radius + 3e5 - casadi.norm_2(position)) / self.height)
        return -0.01 * density * casadi.norm_2(velocity) * velocity


def test_a_force_of_ones_own():
    dynamics = Dynamics(forces=[{"name": "drag", "height": "50 km"}])
    assert Dynamics(**dynamics.model_dump(mode="json")) == dynamics == Dynamics(forces=[Drag(height=5e4)])
    orbit = Elements(EARTH.radius + 3e5, 0, 1)
    state, lap = np.r_[orbit.state(EARTH.mu)], 2 * np.pi / orbit.mean_motion(EARTH.mu)
    flown = dynamics.propagate(state[:3], state[3:], lap, transition=True)
    lost = orbit.semimajor_axis - Elements.from_state(*flown[:2], EARTH.mu).semimajor_axis
    assert lost == pytest.approx(4 * np.pi * 1e-13 * orbit.semimajor_axis**2, rel=1e-3)
    for column, step in enumerate(np.diag([1.0] * 3 + [1e-3] * 3)):
        ahead, behind = (np.r_[dynamics.propagate(*np.split(state + sign * step, 2), lap)[:2]] for sign in (1, -1))
        np.testing.assert_allclose(flown.transition[:, column] * step[column], (ahead - behind) / 2, atol=1e-5)


def test_refuses():
    with pytest.raises(rdvopt.InputError, match="meets the centre"):
        Dynamics().propagate([7e6, 0, 0], [0, 0, 0], 5000)
    with pytest.raises(rdvopt.InputError, match="needs epochs that are dates"):
        Dynamics(forces=["moon"])
    with pytest.raises(rdvopt.InputError, match="central body already"):
        Dynamics(body="sun", forces=["sun"], epoch="2026-01-01")
