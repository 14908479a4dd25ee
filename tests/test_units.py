import contextlib
import math
from typing import Annotated

import numpy as np
import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdvopt
from rdvopt.units import to_si

REGISTRY = pint.UnitRegistry()


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("2.7 AU", "m", 2.7 * 149597870700),
        ("7000KM", "m", 7e6),
        ("1,5 km", "m", 1500),
        ("6678,137 km", "m", 6678137),
        ("−3.9°", "rad", math.radians(-3.9)),
        ("398600.4415 km³/s²", "m^3/s^2", 3.986004415e14),
        ("398600.4415 km**3 s-2", "m^3/s^2", 3.986004415e14),
        ("1 Mm", "m", 1e6),
        ("1 mm/s", "m/s", 1e-3),
        ("3 ft", "m", 0.9144),
        ("2 kN", "N", 2000),
        ("3600 arcsec", "rad", math.radians(1)),
        ("[1, 2, 3] km/s", "m/s", [1e3, 2e3, 3e3]),
        ("[1,5; 2; 3] km", "m", [1.5e3, 2e3, 3e3]),
    ],
)
def test_reads(text, kind, expected):
    assert to_si(text, kind) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("7000", "m", "no unit"),
        ("7,000 km", "m", "ambiguous"),
        ("1.234.567 m", "m", "not a number"),
        ("9**9 km", "m", "not a unit"),
        ("7000 kg", "m", "is a mass, but a length"),
        ("12 km", "rad", "an angle is needed"),
        ("5 percent", "rad", "an angle is needed"),
        ("1 furlongz", "m", "not a known unit"),
        ("1e999 km", "m", "not a finite"),
        ("nan km", "m", "not a number"),
        ("20 degC", "rad", "not a known unit"),
        ("1 km/s s", "m", "not a unit"),
    ],
)
def test_refuses(text, kind, cause):
    with pytest.raises(rdvopt.InputError, match=cause):
        to_si(text, kind)


@given(st.floats(-1e12, 1e12), st.sampled_from(["km", "cm", "mile", "km/h", "km^3/s^2", "deg", "day", "year", "N"]))
def test_agrees_with_pint(number, unit):
    expected = REGISTRY.Quantity(number, unit).to_base_units().magnitude
    assert to_si(f"{number!r} {unit}", unit) == pytest.approx(expected, rel=1e-13)


@given(st.text("0123456789.,-+e []km/s^*°", max_size=14))
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(rdvopt.InputError):
        assert np.isfinite(to_si(text, "m")).all()


class Engine(rdvopt.Inputs):
    thrust: Annotated[float, rdvopt.Unit("N")] = 1.0
    at: rdvopt.Position = (0, 0, 0)


def test_fields_take_pint_quantities_and_arrays():
    engine = Engine(thrust=2 * REGISTRY.kN, at=np.array([1, 2, 3]) * REGISTRY.km)
    assert (engine.thrust, engine.at) == (2000, (1e3, 2e3, 3e3))
    assert Engine(at=np.arange(3)).at == Engine(at=["0 km", "1 m", 2]).at == (0, 1, 2)


@pytest.mark.parametrize("value", [True, math.nan, math.inf, None, 3 * REGISTRY.km, [1]])
def test_fields_refuse_by_name(value):
    with pytest.raises(rdvopt.InputError, match=r"^thrust: "):
        Engine(thrust=value)
