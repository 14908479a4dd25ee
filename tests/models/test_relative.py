import numpy as np
import pytest

import rdvopt
from rdvopt import EARTH, Elements, RelativeEllipse, RelativeMotion
from rdvopt._models.local_frames import rtn_axes


def test_equation_8():
    w, t = 1.1e-3, 2345.0
    s, c = np.sin(w * t), np.cos(w * t)
    expected = [
        [4 - 3 * c, 0, 0, s / w, 2 * (1 - c) / w, 0],
        [6 * s - 6 * w * t, 1, 0, 2 * (c - 1) / w, (4 * s - 3 * w * t) / w, 0],
        [0, 0, c, 0, 0, s / w],
        [3 * w * s, 0, 0, c, 2 * s, 0],
        [6 * w * (c - 1), 0, 0, -2 * s, 4 * c - 3, 0],
        [0, 0, -w * s, 0, 0, c],
    ]
    motion = RelativeMotion(w, true_anomaly=2)
    np.testing.assert_allclose(motion.transition(t + 100, 100), expected, atol=1e-11)
    np.testing.assert_allclose(motion.adjoint(t).T @ expected, np.eye(6), atol=1e-11)


@pytest.mark.parametrize("e", [0, 1e-9, 0.3, 0.9])
def test_against_differences_of_two_body_motion(e):
    reference = Elements(7e6, e, 0.3, 1, 2, 4)
    motion = RelativeMotion(reference.mean_motion(EARTH.mu), e, 4)
    times, units = motion.period * np.array([0, 0.4, 2.7]), np.repeat([1, motion.mean_motion], 3)
    r, v = rdvopt.kepler(*reference.state(EARTH.mu), times, EARTH.mu)
    axes, spin = rtn_axes(r, v), np.cross(r, v) / (r**2).sum(axis=1, keepdims=True)

    def flown(relative):
        offset = relative[:3] @ axes[0]
        other = rdvopt.kepler(r[0] + offset, v[0] + relative[3:] @ axes[0] + np.cross(spin[0], offset), times, EARTH.mu)
        parts = other[0] - r, other[1] - v - np.cross(spin, other[0] - r)
        return np.hstack([np.einsum("kij,kj->ki", axes, part) for part in parts]) / units

    differences = np.stack([(flown(step) - flown(-step)) / 2 for step in np.diag(units)], axis=-1)
    ours = motion.transition(times) * units / units[:, None]
    np.testing.assert_allclose(ours, differences, atol=1e-6 * np.abs(ours).max())


def test_the_ellipse_of_equations_9_to_11():
    ellipse = RelativeEllipse(
        radial_amplitude=10, normal_amplitude=3, phase=1, normal_lead=0.5, along_track_offset=7, radial_offset=2
    )
    angle = 1 - 1e-3 * 500
    expected = 10 * np.cos(angle) + 2, 20 * np.sin(angle) + 7 - 1.5 * 0.5 * 2, 3 * np.cos(angle + 0.5)
    assert ellipse.state(RelativeMotion(1e-3, true_anomaly=2), 500)[:3] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_state_to_ellipse_and_back(seed):
    random = np.random.default_rng(seed)
    motion, state = (
        RelativeMotion(1e-3, seed * 0.15, random.uniform(-4, 4)),
        random.normal(size=6) * np.repeat([1e3, 1], 3),
    )
    np.testing.assert_allclose(RelativeEllipse.through(state, motion, 900).state(motion, 900), state, atol=1e-8)
