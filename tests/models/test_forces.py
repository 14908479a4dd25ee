import numpy as np
import pytest

import rdvopt
from rdvopt import EARTH, Drag, Dynamics, RadiationPressure
from rdvopt._models.poles import equator_of
from rdvopt.units import au, day, deg, km


def extra(force, position, velocity=(0, 0, 7500), **fields):
    with_it, without = (Dynamics(forces=each, **fields).acceleration(position, velocity) for each in ([force], []))
    return with_it - without


def density_at(altitude, **indices):
    radius = EARTH.radius + altitude
    velocity = [0, 7.292115e-5 * radius, 7500]  # due north through the air
    return -extra(Drag(area=1e4, mass=1, drag_coefficient=2, **indices), [radius, 0, 0], velocity)[2] / 7500**2 / 1e4


@pytest.mark.parametrize(
    ("altitude", "density"), [(170, 7.815e-10), (200, 2.541e-10), (400, 2.803e-12), (550, 2.384e-13)]
)
def test_the_standard_atmosphere(altitude, density):
    assert density_at(altitude * km) == pytest.approx(density, rel=0.02, abs=0)


def test_the_solar_flux_thickens_the_air():
    pytest.importorskip("pymsis")
    quiet, usual, active = (density_at(400 * km, solar_flux=flux) for flux in (70, 140, 240))
    assert 3 * quiet < usual < active / 2
    assert usual == pytest.approx(2.8e-12, rel=0.3, abs=0)


def test_sunlight_pushes_but_for_the_shadow():
    force, at_the_equinox = RadiationPressure(area=100, mass=1, reflectivity=1), {"epoch": "2000-03-20T07:35"}
    assert extra(force, [7e6, 0, 0], **at_the_equinox) == pytest.approx([-4.54e-4 / 0.996**2, 0, 0], abs=5e-7)
    assert not extra(force, [-7e6, 0, 0], **at_the_equinox).any()
    half = extra(force, [-3e6, EARTH.radius, 0], **at_the_equinox)[0]
    assert half == pytest.approx(-2.29e-4, rel=0.1)
    assert extra(force, [2 * au, 0, 0], body="sun")[0] == pytest.approx(4.54e-4 / 4, rel=1e-3)


@pytest.mark.parametrize(("body", "tilt"), [("mars", 25.19), ("jupiter", 3.13), ("saturn", 26.73), ("neptune", 28.32)])
def test_the_planets_obliquities(body, tilt):
    normal = np.cross(*rdvopt.Orbit(planet=body).state(rdvopt.SUN, "J2000"))
    cosine, sine = np.cos(23.4393 * deg), np.sin(23.4393 * deg)
    normal = np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]]) @ normal / np.linalg.norm(normal)
    assert np.arccos(equator_of(body, 0.0)[2] @ normal) / deg == pytest.approx(
        tilt, abs=0.5 if body == "neptune" else 0.05
    )


@pytest.mark.parametrize("years", [0, 5, 11])
def test_the_moons_pole_keeps_its_tilt_to_the_ecliptic(years):
    ecliptic = [0, -np.sin(23.4393 * deg), np.cos(23.4393 * deg)]
    assert np.arccos(equator_of("moon", years * 365.25 * day)[2] @ ecliptic) / deg == pytest.approx(1.54, abs=0.05)


@pytest.mark.parametrize(
    ("body", "j2", "radius"),
    [("saturn", 16290.71e-6, 60_330), ("uranus", 3510.68e-6, 25_559), ("neptune", 3408.43e-6, 25_225)],
)
def test_the_giants_oblateness(body, j2, radius):
    known = rdvopt.Body(name=body)
    assert known.j2 * known.radius**2 == pytest.approx(j2 * (radius * km) ** 2)


@pytest.mark.filterwarnings("ignore:The file finals")
def test_a_kernel_places_the_moon_and_the_planets():
    pytest.importorskip("spiceypy")
    kernel = f"{pytest.importorskip('skyfield_data').get_skyfield_data_path()}/de421.bsp"
    for force in ("moon", "jupiter"):
        by_series, by_kernel = (extra(force, [3e8, 1e8, 0], epoch="2027-03-01", kernel=each) for each in (None, kernel))
        assert 0 < np.linalg.norm(by_kernel - by_series) < 3e-3 * np.linalg.norm(by_series)
    with pytest.raises(rdvopt.InputError, match="kernel"):
        extra("moon", [3e8, 0, 0], epoch="2080-01-01", kernel=kernel)


def test_a_users_force_of_the_same_name_hides_no_built_in_one(monkeypatch):
    monkeypatch.setattr("rdvopt._models.forces._registry", {})

    class Own(rdvopt.Force, name="drag"):
        area: float = 1.0

        def acceleration(self, position, velocity, around):
            return -1e-9 * self.area * velocity

    for force in (Own(area=2), Drag(area=2, mass=3)):
        assert Dynamics(**Dynamics(forces=[force]).model_dump(mode="json")).forces == (force,)
