import datetime

import numpy as np
import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdvopt import Epoch, InputError


@pytest.mark.parametrize(
    "spelling",
    [
        "2012-03-22 12:00",
        "2012-03-22T12:00:00Z",
        "2012-03-22T14:00:00+02:00",
        "2012-082T12:00:00",
        "22 Mar 2012 12:00:00.000 utc",
        "March 22, 2012 12:00",
        "22.03.2012 12:00",
        "2012-03-22T12:00:34 TAI",
        "2012-03-22T12:00:15 GPS",
        "2012-03-22T12:01:06.184 TT",
        "MJD 56008.5",
        "JD 2456009.0 UTC",
        "MJD2000 4464.5",
        datetime.datetime(2012, 3, 22, 12),
        np.datetime64("2012-03-22T12"),
        np.datetime64("2012-03-22T12:00:00.000000000"),
        "22 Mar 2012 12:00:00.000 UTCG",
        "22 Mar 2012 12:01:06.184 TDTG",
        "22 Mar 2012 12:00:34.0343817 A1Gregorian",
        "2012:082:12:00:00",
        "2012/082 12:00",
        "A.D. 2012-Mar-22 12:01:06.1840 (TT)",
        "26009 UTCModJulian",
    ],
)
def test_spellings_of_one_instant(spelling):
    assert Epoch(spelling) == Epoch("2012-03-22T12:00:00 UTC")


def test_other_tools_epochs():
    assert Epoch("21545 TAIModJulian") == Epoch("2000-01-01T11:59:28 UTC")
    assert Epoch("J2000") == Epoch("J2000.0") == Epoch("2000-01-01T12:00:00 TT")
    assert Epoch("A.D. 2021-Jan-01 00:00:00.0000 TDB") == Epoch("JD 2459215.5 TDB")
    assert Epoch("2020-366") == Epoch("2020-12-31")


@pytest.mark.parametrize("scale", ["utc", "tai", "tt", "tdb", "tcb"])
def test_an_astropy_time(scale):
    from astropy.time import Time

    time = Time("2016-12-31T18:00:00", scale=scale)
    assert Epoch(time).seconds == pytest.approx((time.tt - Time("J2000", scale="tt")).sec, abs=2e-6)


@pytest.mark.parametrize(
    "span", [np.timedelta64(203, "D"), datetime.timedelta(203), pint.Quantity(203, "day"), "203 d"]
)
def test_a_span_of_time_keeps_its_unit(span):
    assert (Epoch("2021-01-01") + span) == Epoch("2021-07-23")
    assert (Epoch("2021-07-23") - span) == Epoch("2021-01-01")
    assert Epoch(span) == Epoch("203 d")


def test_time_scales():
    assert Epoch("2000-01-01T12:00:00 TT").seconds == 0
    assert Epoch("2017-01-01") - Epoch("2016-12-31T23:59:59") == 2
    assert Epoch("2017-01-01") - Epoch("2016-12-31T23:59:60") == 1
    # TDB leads TT by 1.657 ms times the sine of the Earth's mean anomaly, which peaks in early April.
    assert Epoch("2020-04-04 TT") - Epoch("2020-04-04 TDB") == pytest.approx(1.657e-3, abs=4e-5)


@given(st.floats(-1e9, 3e9), st.sampled_from(["UTC", "TAI", "TT", "TDB", "GPS"]))
def test_a_date_survives_writing(seconds, scale):
    epoch = Epoch("2000-01-01T12:00:00 TT") + max(seconds, -8e8)
    assert abs(Epoch(f"{epoch.iso(scale)} {scale}") - epoch) < (1e-9 if scale == "TT" else 1.5e-6)


def test_durations_and_dates_do_not_mix():
    assert Epoch("546 d") - Epoch("1 h") == 546 * 86400 - 3600
    with pytest.raises(InputError, match="one kind"):
        Epoch("546 d") - Epoch("MJD 61000")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2026", "day or the month"),
        ("2026-02-30", "not an epoch"),
        ("2021-366", "not an epoch"),
        (np.datetime64("NaT"), "not an epoch"),
        (np.timedelta64(3, "M"), "no fixed length"),
        ("2026-01-01T23:59:60", "not an epoch"),
        ("2026-01-01 EST", "not an epoch"),
        ("JD 61000", "MJD given as a JD"),
        ("61000", "not an epoch"),
        ("5 km", "a duration is needed"),
    ],
)
def test_refuses(text, cause):
    with pytest.raises(InputError, match=cause):
        Epoch(text)
