import numpy as np
import pytest

import rdvopt
from rdvopt import Orbit
from rdvopt.units import au, day, km


@pytest.fixture(scope="module")
def asteroids(examples):
    return rdvopt.read_orbits(examples / "asteroids.csv", body="sun", epoch="0 d")


def test_the_first_leg_of_the_paper(asteroids):
    costs = rdvopt.price_legs(asteroids[0], asteroids[1], 546 * day, 200 * day, body="sun", legs="linear")
    assert np.multiply(costs, [1, 1, day, day]) == pytest.approx([2337.746, 974.202, 7.5809, -3.2280], abs=1e-3)


@pytest.mark.parametrize("legs", ["linear", "lambert"])
def test_gradients(asteroids, legs):
    departure, flight_time = np.random.default_rng(0).uniform(60, 700, (2, 50, 8)) * day

    def costs(later, longer):
        return rdvopt.price_legs(
            asteroids[:-1], asteroids[1:], departure + later, flight_time + longer, body="sun", legs=legs
        )

    np.testing.assert_allclose(
        costs(0, 0).by_departure, (costs(50, 0).delta_v - costs(-50, 0).delta_v) / 100, atol=1e-10
    )
    np.testing.assert_allclose(
        costs(0, 0).by_flight_time, (costs(0, 50).delta_v - costs(0, -50).delta_v) / 100, atol=1e-10
    )


def test_the_linear_error_falls_with_the_separation():
    def error(size):
        target = Orbit(semimajor_axis=2.8 * au, epoch=0)
        angles = {"inclination": size, "raan": 1, "argument_of_periapsis": 2, "mean_anomaly": size - 3}
        origin = Orbit(semimajor_axis=2.8 * au * (1 + size), eccentricity=size, epoch=0, **angles)
        linear, exact = (
            rdvopt.price_legs(origin, target, 0, 200 * day, body="sun", legs=legs) for legs in ("linear", "lambert")
        )
        return abs(linear.delta_v / exact.delta_v - 1)

    assert error(1e-2) / error(1e-3) == pytest.approx(10, rel=0.1)


def test_a_porkchop_finds_hohmann_and_phasing(tmp_path):
    low = Orbit(name="low", semimajor_axis=7000 * km, epoch="2026-01-01")
    high = Orbit(name="$high$", semimajor_axis=9000 * km, true_anomaly=1, epoch="2026-01-01")
    chop = rdvopt.porkchop(low, high, ["2026-01-01", "2026-01-01T05:00"], ["0.3 h", "4 h"], body="earth", points=300)
    hohmann = rdvopt.dogleg([7000 * km, 7000 * km, 0], [9000 * km, 9000 * km, 0], rdvopt.EARTH.mu).delta_v
    assert hohmann <= chop.best[2] < 1.001 * hohmann
    direct = rdvopt.price_legs(
        low, high, 0, chop.flight_time, body="earth", since=chop.since, max_revolutions=0, min_altitude=0
    )
    saved = direct.delta_v - chop.costs.delta_v[0]
    assert 0 <= np.nanmin(saved + 1e-6) < 1000 < np.nanmax(saved)
    assert "$high$" in chop.plot(tmp_path / "chop.png").axes[0].get_title()


def test_a_porkchop_masks_arcs_through_the_body():
    low, high = Orbit(altitude=400 * km, epoch=0), Orbit(altitude=420 * km, true_anomaly="60 deg", epoch=0)
    chop = rdvopt.porkchop(low, high, [0, 60], ["30 min", "300 min"], body="earth", points=60)
    through = rdvopt.price_legs(low, high, chop.departure[:, np.newaxis], chop.flight_time, body="earth")
    assert np.isnan(chop.costs.delta_v[:, 5]).all()
    assert np.isfinite(through.delta_v).all()
    leaves, flight, cost = chop.best
    fields = {"targets": [low, high], "body": "earth", "window": [leaves, leaves + flight], "flight_time": flight}
    flown = rdvopt.Sequence(**fields).solve()
    assert (flown.objective, flown.plan.least_altitude > 0) == (pytest.approx(cost), True)
    with pytest.raises(rdvopt.InputError, match="No leg on this grid clears"):
        _ = rdvopt.porkchop(low, high, [0, 60], ["30 min", "40 min"], body="earth", min_altitude=410 * km).best
