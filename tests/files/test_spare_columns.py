"""Times, units and frames that a table states in an unusual way are read, refused with right advice, or named."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import rdvopt
from rdvopt import Epoch, InputError
from rdvopt.units import au, deg, km

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NOON = Epoch("2026-03-01T12:00:00")
IN_JUNE = {"body": "sun", "epoch": "2026-06-01"}


def full(headings, cells):
    return f"a_km,e,i_deg,raan_deg,argp_deg,ma_deg,{headings}\n7000,0.01,51,10,20,30,{cells}"


def comet(headings, cells):
    return f"q_au,e,i_deg,raan_deg,argp_deg,{headings}\n1.2,0.5,10,20,30,{cells}"


def as_advised(read, text, **choices):
    with pytest.raises(InputError, match="columns = ") as refusal:
        read(text, **choices)
    return read(text, **choices, **tomllib.loads(re.search(r"columns = \{.*?\}", str(refusal.value))[0]))


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("mjd,time", "61100,12:00:00"),
        ("jd,time", "2461100.5,12:00"),
        ("epoch,epoch_time", "2026-03-01,12:00"),
        ("Epoch Date,Epoch Time", "2026-03-01,12:00"),
        ("date,time (hh:mm)", "2026-03-01,12:00"),
        ("date,time", "2026-03-01,14:00+02:00"),
        ("date,time", "2026-03-01,2026-03-01T12:00:00"),
        ("date,time", "2026-03-01,0 days 12:00:00"),
        ("date,time,timezone", "2026-03-01,12:00,UTC"),
        ("date,time,timezone", "2026-03-01,14:00+02:00,+02:00"),
        ("date", "2026-03-01.5"),
        ("date", "2026 Mar 1.5"),
    ],
)
def test_a_day_and_its_time(read, headings, cells):
    catalog = read(full(headings, cells))
    assert (catalog[0].epoch, catalog.warnings) == (NOON, ())


def test_a_data_frames_dates_and_timedeltas():
    table = pd.DataFrame({"date": pd.to_datetime(["2026-03-01"]), "time": pd.to_timedelta(["12h"]), "alt_km": [500]})
    assert rdvopt.read_orbits(table)[0].epoch == NOON


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("date,hour", "2026-03-01,12"),
        ("mjd,seconds of day", "61100,43200"),
        ("date,time (UT)", "2026-03-01,12:00"),
        ("Époque", "2026-03-01T12:00"),
        ("Époque (TAI)", "2026-03-01T12:00:37"),
        ("epoch,scale", "2026-03-01T12:00:37,TAI"),
    ],
)
def test_advice_gives_the_right_epoch(read, headings, cells):
    assert as_advised(read, full(headings, cells))[0].epoch == NOON


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("mjd,seconds", "61100,43200"),
        ("date,Uhrzeit", "2026-03-01,12:00"),
        ("date,heure", "2026-03-01,12"),
        ("jd,time", "2461100,12:00"),
        ("mjd,date,time", "61100,2026-03-01,12:00"),
        ("epoch,time", "2026-03-01T10:00,12:00"),
        ("Stichtag", "01.03.2026"),
        ("epoch,Zeitbasis", "2026-03-01T12:00,TAI"),
        ("epoch,Coordinate System", "2026-03-01T12:00,J2000"),
        ("epoch,Repère", "2026-03-01T12:00,ITRF"),
    ],
)
def test_what_may_change_the_epoch_or_the_frame_is_named(read, headings, cells):
    (warning,) = read(full(headings, cells)).warnings
    assert repr(headings.split(",")[-1]) in warning


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("date,time (CET)", "2026-03-01,13:00"),
        ("date,time (UTC+1)", "2026-03-01,13:00"),
        ("date,time_of_day (CET)", "2026-03-01,13:00"),
        ("epoch CET", "2026-03-01T13:00"),
        ("date,time,timezone", "2026-03-01,14:00,+02:00"),
        ("epoch,tz", "2026-03-01T13:00,Europe/Berlin"),
    ],
)
def test_a_time_zone_is_not_advised_away(read, headings, cells):
    with pytest.raises(InputError, match=r"12:30\+01:00") as refusal:
        read(full(headings, cells))
    assert "columns =" not in str(refusal.value)


def test_a_frame_under_another_heading(read):
    with pytest.raises(InputError, match="ITRF cannot be converted"):
        as_advised(read, full("Coordinate System", "ITRF"))


@pytest.mark.parametrize("cell", ["51.6 ± 0.1", "51 36 00", "51:36:00", "10:30:00", "polar"])
def test_a_unit_of_angle_is_enough_to_refuse(read, cell):
    with pytest.raises(InputError, match="Bahnlage"):
        read(f"name,altitude_km,Bahnlage (deg)\nA,500,{cell}")


@pytest.mark.parametrize(
    ("heading", "cell", "is_named"),
    [
        ("Apogee motor", "yes", False),
        ("Ground node", "Kiruna", False),
        ("Anomalies reported", "none", False),
        ("Attitude frame", "body fixed", False),
        ("COSPAR", "1998-067A", False),
        ("Anomalies reported", "2", True),
        ("Local time of ascending node", "10:30", True),
        ("Local time of ascending node", "10.5", True),
        ("Bahnlage", "51.6 ± 0.1", True),
        ("Temperature (°C)", "20", True),
    ],
)
def test_spare_columns_refuse_nothing(read, heading, cell, is_named):
    catalog = read(f"name,altitude_km,i_deg,{heading}\nA,500,51,{cell}")
    assert (catalog[0].inclination, bool(catalog.warnings)) == (51 * deg, is_named)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(
            (heading, "2026-03-01")
            for heading in ("T", "Periheldurchgang", "Perihelion passage", "Epoch of perihelion")
        ),
        ("Perihelion passage", "61100"),
        ("Perihelion passage", "2461100.5"),
    ],
)
def test_advice_gives_the_right_time_of_periapsis(read, heading, cell):
    assert as_advised(read, comet(heading, cell), **IN_JUNE)[0].true_anomaly / deg == pytest.approx(70.57, abs=0.01)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("perihelion date,perihelion time", "2026-03-01,18:00:00"),
        ("tp_cal", "2026-03-01.75"),
        ("tp,tp_cal", "2461101.25,2026-03-01.8"),
        ("tp,tp_cal", "2461101.25,2026-03-01"),
        ("time_of_periapsis_mjd", "61100.75"),
    ],
)
def test_a_time_of_periapsis_in_parts_or_twice(read, headings, cells):
    assert read(comet(headings, cells), body="sun")[0].epoch == Epoch("2026-03-01T18:00")


@pytest.mark.parametrize(
    ("headings", "cells", "cause"),
    [
        ("tp,tp_cal", "2461101.25,2020-03-01.8", "'tp_cal' disagrees with 'tp'"),
        ("tp", "61010.5", "name the column time_of_periapsis_mjd"),
        ("tp", "2026-02-30", "'2026-02-30' is not an epoch"),
    ],
)
def test_a_time_of_periapsis_is_refused_for_its_own_fault(read, headings, cells, cause):
    with pytest.raises(InputError, match=cause):
        read(comet(headings, cells), **IN_JUNE)


@pytest.mark.parametrize(("headings", "cells"), [("epoch_s,Tp (s)", "1000,5828"), ("epoch_mjd,Tp", "61000,97.1")])
def test_tp_may_be_the_period(read, headings, cells):
    with pytest.raises(InputError, match=r'ignore = \["Tp'):
        read(f"a_km,e,i_deg,{headings}\n7000,0.01,51,{cells}")
    assert read(full(headings, cells))[0].true_anomaly == read(full("name", "A"))[0].true_anomaly


def test_a_tp_that_is_no_period_is_read_once_renamed(read):
    assert as_advised(read, "epoch_s,a_km,e,Tp (s)\n1000,7000,0.01,1000")[0].true_anomaly == 0


@pytest.mark.parametrize(
    ("heading", "anomaly"), [("E_deg", 120), ("EA (deg)", 120), ("argument of latitude at epoch (deg)", 60)]
)
def test_advice_tells_the_anomalies_apart(read, heading, anomaly):
    assert as_advised(read, comet(heading, "90"))[0].true_anomaly / deg == pytest.approx(anomaly)


def test_advice_does_not_guess_which_anomaly(read):
    with pytest.raises(InputError, match="NAME is one of true_anomaly, mean_anomaly"):
        read(comet("anomaly (deg)", "90"))


@pytest.mark.parametrize(("heading", "right"), [("raan_deg", 0), ("argp_deg", 0), ("ta_deg", 0), ("u_deg", 360)])
def test_angles_beside_a_state_must_agree(read, heading, right):
    text = f"x_km,y_km,z_km,vx_kms,vy_kms,vz_kms,{heading}\n7000,0,0,0,5.6,5.6,"
    assert read(f"{text}{right}")[0].raan == 0
    with pytest.raises(InputError, match=f"'{heading}' disagrees"):
        read(f"{text}120")


def test_a_flat_and_round_state_fixes_no_node_or_periapsis(read):
    speed = np.sqrt(rdvopt.EARTH.mu / (7000 * km))
    text = f"x_km,y_km,z_km,vx_ms,vy_ms,vz_ms,raan_deg,argp_deg,ta_deg\n7000,0,0,0,{speed},0,120,100,140"
    assert len(read(text)) == 1


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ("altitude_km,i [grad]\n500,51.6", "deg or gon"),
        ("altitude_km,i\n500,51.6 grad", "deg or gon"),
        ("altitude (nm),i_deg\n250,51", "nmi"),
    ],
)
def test_units_with_two_meanings(read, table, advice):
    with pytest.raises(InputError, match=advice):
        read(table)
    assert read("altitude (nmi),i (gon)\n250,100")[0].elements()[:3] == pytest.approx(
        (rdvopt.EARTH.radius + 463 * km, 0, 90 * deg)
    )


def test_units_in_a_comment(read):
    table = "name,a,e,i,om,w,ma\nA,2,0,0.2,1,1,1"
    (orbit,) = read(f"# units: km and radians\n{table}")
    assert (orbit.periapsis_radius, orbit.inclination) == (2 * km, 0.2)
    catalog = read(f"# larger than 1 km\n{table}")
    assert (catalog[0].periapsis_radius, "names km" in catalog.warnings[0]) == (2 * au, True)


@pytest.mark.parametrize("choice", [{"select": "B"}, {"where": {"inclination": ["40 deg", "60 deg"]}}])
@pytest.mark.parametrize(("heading", "other", "own"), [("frame", "ITRF", "EME2000"), ("time_scale", "UT1", "TT")])
def test_the_frame_or_scale_of_a_row_that_is_left_out_refuses_nothing(read, choice, heading, other, own):
    text = f"name,{heading},a_km,e,i_deg\nA,{other},7000,0,10\nB,{own},7000,0,51"
    assert read(text, **choice).names == ("B",)
    with pytest.raises(InputError):
        read(text)
