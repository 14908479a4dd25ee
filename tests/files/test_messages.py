"""CCSDS messages, MPCORB and frames."""

import datetime
import json

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdvopt
from rdvopt import Epoch, InputError
from rdvopt.units import au, deg, km

KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
STATE = np.array([5000.0, 4000, 3000, -4, 6, 1])
META = {"OBJECT_NAME": "DEMO", "CENTER_NAME": "EARTH", "REF_FRAME": "EME2000", "TIME_SYSTEM": "TT"}
OPM = META | {"EPOCH": "2026-03-04T00:00:00"} | dict(zip(KEYS, STATE, strict=True))
OMM = {
    "OBJECT_NAME": "DEMO",
    "EPOCH": "2026-02-01T12:00:00",
    "MEAN_MOTION": 15.2,
    "ECCENTRICITY": 0.0012,
    "INCLINATION": 51.6,
    "RA_OF_ASC_NODE": 120,
    "ARG_OF_PERICENTER": 90,
    "MEAN_ANOMALY": 270,
}
ZERO = Epoch("2026-03-04 TT")


def kvn(kind, fields):
    return f"CCSDS_{kind}_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())


def tags(fields):
    return "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())


def xml(content):
    return f'<?xml version="1.0"?>\n<ndm xmlns="urn:ccsds"><body><segment>{content}</segment></body></ndm>'


def flown(seconds):
    return np.hstack(rdvopt.kepler(STATE[:3] * km, STATE[3:] * km, seconds, rdvopt.EARTH.mu)) / km


def oem(times):
    lines = (f"{(ZERO + time).iso('TT')} {' '.join(f'{each:.9f}' for each in flown(time))}\n" for time in times)
    return kvn("OEM", {}) + "META_START\n" + kvn("OEM", META).partition("\n")[2] + "META_STOP\n" + "".join(lines)


def state_of(catalog, body=rdvopt.EARTH):
    return np.hstack(catalog[0].state(body)) / km


def test_every_form_of_omm_agrees(read):
    first = read(kvn("OMM", OMM))
    assert first.mean[0].inclination / deg == pytest.approx(51.6)
    table = f"{';'.join(OMM).lower()}\n{';'.join(map(str, OMM.values())).replace('.', ',')}"
    for text in (xml(tags(OMM)), json.dumps(OMM), json.dumps([OMM]), table, f"A title\n{kvn('OMM', OMM)}"):
        assert read(text) == first
    assert state_of(read(kvn("OMM", OMM | {"INCLINATION": f"{51.6 * deg} [rad]"}))) == pytest.approx(state_of(first))


def test_states_in_xml(read):
    assert read(xml(tags(OPM))) == read(kvn("OPM", OPM))
    states = ({"EPOCH": (ZERO + time).iso("TT")} | dict(zip(KEYS, flown(time), strict=True)) for time in (0, 30, 60))
    vectors = "".join(tags({"stateVector": tags(each)}) for each in states)
    text = xml(tags(META | {"START_TIME": "2026-03-04"}) + vectors)
    assert state_of(read(text, at=ZERO + 40)) == pytest.approx(flown(40), abs=1e-6)


@pytest.mark.parametrize("time", [10, 500, 719, 725.5, 800, 1090])
def test_interpolation_beside_close_states(read, time):
    text = oem([*range(0, 720, 120), *range(720, 740), *range(740, 1200, 120)])
    assert state_of(read(text, at=ZERO + time)) == pytest.approx(flown(time), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (kvn("OPM", OPM | {"REF_FRAME": "ITRF2000"}), "ITRF2000 cannot be converted"),
        (kvn("OPM", OPM | {"TIME_SYSTEM": "UT1"}), "'UT1' is not a known time scale"),
        (kvn("OPM", OPM | {"X": "5000 [kg]"}), "X: .* is a mass"),
        (kvn("OPM", META), "is missing"),
        (kvn("OPM", OPM) + "OBJECT_NAME = OTHER", "line 13: OBJECT_NAME is given twice"),
        (kvn("OPM", OPM) * 2, "two states of 'DEMO'"),
        (kvn("OMM", OMM | {"MEAN_ELEMENT_THEORY": "DSST"}), "only SGP4"),
        (kvn("OMM", OMM | {"EPHEMERIS_TYPE": 4}), "SGP4-XP"),
        (kvn("OMM", OMM | {"INCLINATION": 200}), "INCLINATION must be"),
        (kvn("OEM", META) + "2026-03-04T00:00:00 1 2 3", "line 6: an ephemeris line"),
        (kvn("OEM", META) + "2026-03-04 1 2 3 4 5 6\n2026-03-04 2 2 3 4 5 6", "line 7: its epoch is not later"),
        (kvn("OEM", META) + "COVARIANCE_START\nMETA_START\nCOVARIANCE_STOP", "line 6: COVARIANCE_START has no"),
        ('<!DOCTYPE ndm [<!ENTITY a "DEMO">]><ndm>&a;</ndm>', "not expanded"),
        ("<ndm><segment></ndm>", "not well-formed"),
        ("<a>" * 5000 + "</a>" * 5000, "holds no OMM"),
        ('[{"a":' * 100_000, "not JSON"),
    ],
    ids=lambda value: value[:24],
)
def test_refuses(read, text, cause):
    with pytest.raises(InputError, match=rf"orbits\.txt: .*{cause}"):
        read(text)


@pytest.mark.parametrize(("scale", "ahead"), [("UTC", 69.184), ("TAI", 32.184), ("GPS", 51.184), ("TDB", -0.0014)])
def test_time_scales(read, scale, ahead):
    assert read(kvn("OPM", OPM | {"TIME_SYSTEM": scale}))[0].epoch - ZERO == pytest.approx(ahead, abs=1e-4)


DATE = erfa.cal2jd(2026, 3, 4)


@pytest.mark.parametrize(
    ("frame", "from_j2000"),
    [
        ("MOD", erfa.pmat06(*DATE)),
        ("TOD", erfa.pnm06a(*DATE)),
        ("TEME", erfa.rz(-erfa.gmst82(*DATE), erfa.c2t06a(*DATE, *DATE, 0, 0))),
        ("ECLIPJ2000", erfa.ecm06(2451545, 0)),
    ],
)
def test_frames_against_the_iau_2006_models(read, frame, from_j2000):
    found = state_of(read(kvn("OPM", OPM | {"REF_FRAME": frame}))).reshape(2, 3) @ from_j2000.T
    for ours, given_ in zip(found, STATE.reshape(2, 3), strict=True):
        assert np.linalg.norm(ours - given_) < 5e-7 * np.linalg.norm(given_)


def test_about_the_sun_the_axes_are_ecliptic(read):
    circle = dict(zip(KEYS, (1.5e8, 0, 0, 0, 30, 0), strict=True))
    assert read(kvn("OPM", OPM | circle | {"CENTER_NAME": "SUN"}))[0].inclination / deg == pytest.approx(23.43929)


@given(
    st.lists(st.floats(-0.3, 0.3), min_size=6, max_size=6),
    st.permutations(list(OPM)),
    st.sampled_from(["=", " = ", "\t=  "]),
    st.sampled_from(["\n", "\r\n", "  \n\nCOMMENT X = 1\n"]),
    st.booleans(),
)
def test_any_keywords_come_back(read, changes, order, equals, end, in_metres):
    state = STATE * (1 + np.array(changes))
    written = [
        f"{value * km} [{'m' if len(key) == 1 else 'm/s'}]" if in_metres else value
        for key, value in zip(KEYS, state, strict=True)
    ]
    fields = OPM | dict(zip(KEYS, written, strict=True))
    text = end.join(["CCSDS_OPM_VERS = 2.0", *(f"{key}{equals}{fields[key]}" for key in order)])
    assert state_of(read(text)) == pytest.approx(state, rel=1e-11)


def minor_planet(number=7, date=datetime.date(2026, 11, 21), angles=(0, 20, 30, 4), e=0.1, a=2.5):
    digit = "0123456789ABCDEFGHIJKLMNOPQRSTUV"
    epoch = f"{digit[date.year // 100]}{date.year % 100:02}{digit[date.month]}{digit[date.day]}"
    columns = f"{number:05}    5.5   0.15 {epoch} {'  '.join(f'{each:9.5f}' for each in angles)}  {e:9.7f}"
    return f"{columns}  0.25000000 {a:11.7f}".ljust(166) + f"({number}) Made".rjust(12)


@given(
    st.integers(1, 99999),
    st.dates(datetime.date(1800, 1, 1), datetime.date(2199, 12, 31)),
    st.tuples(st.just(0), st.floats(0, 359), st.floats(0, 359), st.floats(0, 179)),
    st.floats(0, 0.99),
    st.floats(0.5, 900),
)
def test_any_minor_planet_comes_back(read, number, date, angles, e, a):
    orbit = read(f"A preamble\n{'-' * 160}\n{minor_planet(number, date, angles, e, a)}\n")[str(number)]
    assert orbit.epoch == Epoch(f"{date} TT")
    ours = orbit.elements(rdvopt.SUN)
    assert (ours.semimajor_axis / au, ours.eccentricity) == pytest.approx((a, e), abs=1e-7)
    assert np.degrees(ours[5:1:-1]) == pytest.approx(angles, abs=1e-5)


@pytest.mark.parametrize("second", [minor_planet(8)[:97], f" {minor_planet(8)}", f"-------\n{minor_planet(8)}"])
def test_damaged_minor_planets(read, second):
    with pytest.raises(InputError, match="line 2: it is not an MPCORB record"):
        read(f"{minor_planet()}\n{second}")
