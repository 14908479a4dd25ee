import functools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from sgp4.api import Satrec
from sgp4.io import fix_checksum

import rdvopt
from rdvopt.units import deg, km


def element_set(number="00042"):
    return "\n".join(
        fix_checksum(line)
        for line in (
            f"1 {number}U 26001A   26032.50000000  .00000100  00000+0  10000-4 0  999",
            f"2 {number}  51.6000 120.0000 0012000  90.0000 270.0000 15.20000000  100",
        )
    )


@pytest.fixture(scope="module")
def read(read):
    return functools.partial(read, name="sets.tle")


def test_values(read):
    catalog = read(f"DEMO\n{element_set()}")
    orbit = catalog.mean["demo"]
    assert orbit.epoch == rdvopt.Epoch("2026-02-01T12:00:00")
    assert (orbit.eccentricity, orbit.inclination / deg, orbit.raan / deg) == pytest.approx((0.0012, 51.6, 120))
    satellite = Satrec.twoline2rv(*element_set().split("\n"))
    _, position, _ = satellite.sgp4_tsince(0)
    assert 1 < np.linalg.norm(orbit.state()[0] / km - position) < 20  # mean against osculating elements
    assert np.linalg.norm(catalog[0].state()[0]) / km == pytest.approx(np.linalg.norm(position), abs=1e-6)


def test_names_and_numbers(read):
    text = f"0 DEB\n{element_set()}\n0 DEB\n{element_set('A0000')}\n\n{element_set('Z9999')}\n"
    assert read(text).names == ("DEB 42", "DEB 100000", "339999")
    assert read(text, select=[339999, "42"]).names == ("339999", "DEB 42")
    assert read(text, exclude=["deb 42"]).names == ("DEB 100000", "339999")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_as_windows_saves_it(read, encoding):
    text = f"MÜNCHEN   \n{element_set()}\n"
    assert read(text.replace("\n", "\r\n"), encoding) == read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no orbit"),
        (element_set().replace("51.6", "52.6"), "line 2: the checksum"),
        (element_set().replace("  51.6", " 51.6"), "line 2: this should be line 2"),
        (element_set().split("\n")[0], "line 2: this should be line 2"),
        (f"{element_set()}\nLOST\nNEXT\n{element_set('00043')}", "line 3: 'LOST' is not followed"),
        (element_set().replace("-4 0  999", "-4 4  959"), "line 1: ephemeris type 4"),
    ],
)
def test_refuses(read, text, cause):
    with pytest.raises(rdvopt.InputError, match=rf"sets\.tle: .*{cause}"):
        read(text)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("iridium_33_debris", 110),
        ("stations", 25),
        ("resource", 167),
        ("geo", 574),
        ("oneweb", 651),
        ("debris_space_track", 499),
    ],
)
def test_real_files(data, name, count):
    assert len(set(rdvopt.read_orbits(data / "tle" / f"{name}.tle").names)) == count


def test_unicode_minus(read):
    assert read(element_set().replace("-", "−"), at="2026-03-01") == read(element_set(), at="2026-03-01")


@given(st.integers(1, 99999), st.floats(0, 179), st.floats(0, 359), st.integers(0, 500_000), st.floats(1, 14))
def test_any_set_comes_back(read, number, inclination, node, e, motion):
    first = element_set(f"{number:05}").split("\n")[0]
    second = f"2 {number:05} {inclination:8.4f} {node:8.4f} {e:07}  90.0000 270.0000 {motion:11.8f}  100"
    orbit = read(f"{first}\n{fix_checksum(second)}").mean[str(number)]
    assert (orbit.inclination / deg, orbit.raan / deg) == pytest.approx((inclination, node), abs=1e-4)
    assert orbit.eccentricity == pytest.approx(e / 1e7)


@given(st.integers(0, 138), st.sampled_from("0123456789"))
def test_any_wrong_digit_is_refused(read, place, digit):
    text = element_set()
    assume(text[place].isdigit() and text[place] != digit)
    with pytest.raises(rdvopt.InputError, match=r"line [12]"):
        read(text[:place] + digit + text[place + 1 :])


def on_day(day, name="SAT"):
    first, second = element_set().split("\n")
    return f"{name}\n{fix_checksum(first.replace('26032.5', f'260{day}.0'))}\n{second}"


@pytest.mark.parametrize("kept", [0, 12, 40])
def test_a_damaged_set_refuses_only_the_dates_that_it_is_nearest_to(read, kept):
    sound = f"{on_day(20)}\n{on_day(30)}"
    history = f"{on_day(10)[: kept - 69]}\n{sound}"
    assert read(history, at="2026-01-30") == read(sound, at="2026-01-30")
    with pytest.raises(rdvopt.InputError, match="line 2 of an element set"):
        read(history, at="2026-01-11")


@pytest.mark.parametrize("name", ["SAT", "object a", 42])
@pytest.mark.parametrize("day", [10, 30])
def test_a_renamed_satellite_is_found_by_any_of_its_names(read, name, day):
    history = f"{on_day(20)}\n{on_day(30)}\n{on_day(10, 'OBJECT A')}"
    assert read(history, select=[name], at=f"2026-01-{day}") == read(on_day(day), at=f"2026-01-{day}")
