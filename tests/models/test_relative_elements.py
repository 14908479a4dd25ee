import numpy as np
import pytest

import rdvopt
from rdvopt import EARTH, Cotangential, Orbit, RelativeElements, SafeOrbit
from rdvopt._models.local_frames import rtn_axes
from rdvopt.units import deg, km

NAMES = ("semimajor_axis", "eccentricity", "inclination", "raan", "argument_of_periapsis", "mean_anomaly")


def orbit(values):
    return Orbit(**dict(zip(NAMES, values, strict=True)), epoch=0)


def exact_state(reference, other, time, frame):
    """The position in a frame from two absolute orbits, and its rate by differences."""

    def position(when):
        r, v = reference.state(at=when)
        radial, along, normal = rtn_axes(r, v)
        ahead = v / np.linalg.norm(v)
        axes = {
            "rtn": (radial, along, normal),
            "lvlh": (along, -normal, -radial),
            "tangential": (ahead, -normal, np.cross(normal, ahead)),
        }
        return np.array(axes[frame]) @ (other.state(at=when)[0] - r)

    return np.r_[position(time), (position(time + 1) - position(time - 1)) / 2]


@pytest.mark.parametrize("frame", ["tangential", "lvlh", "rtn"])
@pytest.mark.parametrize("e", [0, 0.1, 0.7])
def test_against_differences_of_exact_motion(e, frame):
    base, differences = np.array([3e7, e, 1, 2, 0.7, 1.3]), np.array([3, 2e-7, 1e-7, -2e-7, 3e-7, 1e-7])
    about, other = RelativeElements(orbit(base)), orbit(base + differences)
    elements = about.from_keplerian(differences)
    np.testing.assert_allclose(about.of(other), elements, atol=1e-4)
    for time in (0.0, 7e4):
        state, later = exact_state(orbit(base), other, time, frame), about.transition(time) @ elements
        np.testing.assert_allclose(
            about.to_state(later, time, frame) / [1, 1, 1, 1e-4, 1e-4, 1e-4],
            state / [1, 1, 1, 1e-4, 1e-4, 1e-4],
            atol=2e-3,
        )
        np.testing.assert_allclose(about.from_state(state, time, frame), later, atol=1e-2)
    if e:
        np.testing.assert_allclose(about.to_keplerian(elements), differences, rtol=1e-9)


def test_the_control_matrix_and_yamanaka_ankersen():
    e, anomaly = 0.4, 1.1
    about = RelativeElements(Orbit(semimajor_axis=2e7, eccentricity=e, true_anomaly=anomaly))
    speed, s, c = np.linalg.norm(about.reference.state()[1]), np.sin(anomaly), np.cos(anomaly)
    rho, eta2 = 1 + e * c, 1 - e**2
    equation_28 = [
        [1, e * s / rho],
        [-c, (1 + e**2) * s / rho / 2],
        [-s, -(2 * e + (1 + e**2) * c) / rho / 2],
        [-e * s / rho / eta2, 1 / eta2],
    ]
    np.testing.assert_allclose(about.control(0)[:4, [0, 2]] * speed / 2 / (2e7 * eta2), equation_28, atol=1e-12)
    k = np.array([1.0, 2, 3, 4, 5, 6])
    scaled = k[0] - (1 + rho) * (c * k[1] - s * k[2]), c * k[4] + s * k[5], rho * (s * k[1] + c * k[2]) + 2 * k[3]
    np.testing.assert_allclose(about.to_state(about.from_yamanaka_ankersen(k), 0, "lvlh")[:3] * rho, scaled)
    np.testing.assert_allclose(about.to_yamanaka_ankersen(about.from_yamanaka_ankersen(k)), k)


def made_by(about, manoeuvres):
    return sum(about.control(about.time_at(anomaly))[:3] @ burn for anomaly, burn in zip(*manoeuvres, strict=True))


def test_the_example_after_equation_41():
    about = RelativeElements(Orbit(semimajor_axis=20000 * km, eccentricity=0.2), EARTH.replace(mu=398600.61e9))
    change = about.from_keplerian([200, 1e-5, 0, 0, 0, 0])
    transfer = Cotangential(about, change)
    assert change[:3] == pytest.approx([112, -169.6, 0], abs=1e-6)
    assert np.divide(transfer.crossings, deg) == pytest.approx([48.671, 311.329], abs=1e-3)
    costs = transfer.lower_bound(), transfer.from_farthest().delta_v, transfer.at_crossing().delta_v
    assert np.multiply(costs, 1000) == pytest.approx([22.664, 22.782, 35.559], abs=1e-3)
    with pytest.raises(rdvopt.InputError, match="meet at this anomaly"):
        transfer.starting_at(transfer.crossings[0])


@pytest.mark.parametrize("seed", range(20))
def test_every_manoeuvre_makes_its_change(seed):
    random = np.random.default_rng(seed)
    about, change = (
        RelativeElements(Orbit(periapsis_radius=7e6, eccentricity=seed % 5 * 0.2)),
        random.normal(size=6) * 100,
    )
    transfer = Cotangential(about, change)
    for manoeuvres in (
        transfer.starting_at(random.uniform(0, 7)),
        transfer.from_farthest(),
        *map(transfer.at_crossing, range(len(transfer.crossings))),
    ):
        np.testing.assert_allclose(made_by(about, manoeuvres), change[:3], atol=1e-7)
        assert manoeuvres.delta_v >= transfer.lower_bound()
    change[0] = np.hypot(*change[1:3]) * (-1) ** seed
    np.testing.assert_allclose(made_by(about, Cotangential(about, change).at_tangency()), change[:3], atol=1e-7)


def test_the_exact_transfer_when_flown():
    initial = Orbit(semimajor_axis=9000 * km, eccentricity=0.1, inclination=1, true_anomaly=0.8)
    final = Orbit(semimajor_axis=20000 * km, eccentricity=0.3, inclination=1, argument_of_periapsis=2)
    anomalies, burns = rdvopt.exact_cotangential(initial, final)
    elements = initial.elements()
    for sweep, burn in zip((0, np.diff(anomalies)[0]), burns[:, 0], strict=True):
        r, v = elements._replace(true_anomaly=elements.true_anomaly + sweep).state(EARTH.mu)
        elements = rdvopt.Elements.from_state(r, v * (1 + burn / np.linalg.norm(v)), EARTH.mu)
    assert [elements[k] for k in (0, 1, 4)] == pytest.approx([14000 * km, 0.3, 2])
    hohmann = rdvopt.exact_cotangential(Orbit(semimajor_axis=7e6), Orbit(semimajor_axis=4e7)).delta_v
    assert hohmann == pytest.approx(rdvopt.dogleg([7e6, 7e6, 0], [4e7, 4e7, 0], EARTH.mu).delta_v)


@pytest.mark.parametrize("seed", range(12))
def test_safe_orbits(seed):
    random = np.random.default_rng(seed)
    about = RelativeElements(Orbit(periapsis_radius=7e6, eccentricity=seed % 4 * 0.2))
    safe = SafeOrbit(
        point=random.normal(size=3) * 100, true_anomaly=random.uniform(0, 6), amplitude_ratio=1.5, phase=0.2
    )
    for height in (7, 0):
        elements = safe.elements(about, height)
        assert about.to_state(elements, about.time_at(safe.true_anomaly))[:3] == pytest.approx(safe.point)
        assert about.height(elements) == pytest.approx(height, abs=1e-9)
    path = about.to_state(elements, np.linspace(0, about.motion.period, 20_000))[:, :3]
    assert rdvopt.closest_approach(about, elements) == pytest.approx(np.linalg.norm(path, axis=1).min(), rel=1e-4)
    bound, across = rdvopt.closest_approach_bound(about, elements), np.linalg.norm(path[:, 1:], axis=1).min()
    assert 0.9999 * (2 / (1 + about.motion.eccentricity) - 1) ** 2 * across < bound <= across * (1 + 1e-6)
    assert seed % 4 or bound == pytest.approx(across, rel=1e-4)
    for level, anomaly in rdvopt.touching_orbits(about, elements):
        time = about.time_at(anomaly)
        np.testing.assert_allclose(*(about.to_state(each, time)[[0, 2]] for each in (level, elements)), atol=1e-4)
