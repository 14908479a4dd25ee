import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdvopt
from rdvopt import Epoch, InputError, read_orbits
from rdvopt._files import tables, text
from rdvopt.units import deg, km

HEADER = "name,epoch,a_km,e,i_deg,raan_deg,argp_deg,true_anomaly_deg"
ROWS = "München,2026-03-04,7000.5,0.001,51.6,355,90,-10.5\nB,2026-03-15,7100,0.02,98,5,190,70\n"
CLEAN = f"{HEADER}\n{ROWS}"


def test_values(read):
    catalog = read(CLEAN)
    assert catalog.names == ("München", "B")
    assert catalog[0].elements() == pytest.approx([7000.5 * km * 0.999, 0.001, *np.radians([51.6, 355, 90, -10.5])])
    assert catalog["b"].epoch == Epoch("2026-03-15T00:00:00 UTC")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings(read, encoding, end):
    assert read(CLEAN.replace("\n", end), encoding) == read(CLEAN)


@pytest.mark.parametrize("content", [CLEAN.replace("München", "Союз").encode("cp1251"), CLEAN.encode() + b"\xe9"])
def test_other_encodings_are_not_guessed(read, content):
    with pytest.raises(InputError, match="line 2: the encoding is neither"):
        read(content)


VARIATIONS = {
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "stray spaces": CLEAN.replace(",", " , "),
    "title": f"Our fleet, as of March\n\n{CLEAN}",
    "blank rows and comments": CLEAN.replace("\n", "\n\n,,,\n# a note\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "upper case": f"{HEADER.upper()}\n{ROWS}",
    "words": f"Object,Epoch (UTC),Semi-major axis [KM],Ecc,Incl (°),Ω (deg),ω (deg),True anomaly / deg\n{ROWS}",
    "row of units": f"name,epoch,a,e,i,raan,argp,nu\n,UTC,km,-,deg,[deg],(deg),deg\n{ROWS}",
    "units in cells": CLEAN.replace("a_km", "a").replace("7000.5", "7000.5 km").replace("7100", "7100000 m"),
    "Unicode minus": CLEAN.replace("-10", "−10"),
    "dates": CLEAN.replace("2026-03-04", "04.03.2026").replace("2026-03-15", "15 Mar 2026"),
    "another date first": f"date,{HEADER}\n" + "".join(f"1999-01-01,{row}\n" for row in ROWS.splitlines()),
}


@pytest.mark.parametrize("name", VARIATIONS)
def test_variations(read, name):
    assert read(VARIATIONS[name]) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("7100", '"7,100"', "line 3, column 'a_km': '7,100' is ambiguous"),
        ("7100", "7,100", "line 3: it has 9 cells"),
        ("7100", "", "line 3, column 'a_km': the cell is empty"),
        ("7100", "nan", "line 3, column 'a_km': 'nan' is not a finite"),
        ("2026-03-15", "03/04/2026", "line 3, column 'epoch': .* day or the month"),
        ("2026-03-15", "61000", "line 3, column 'epoch': 61000 could be an MJD"),
        ("a_km", "a", "line 2, column 'a': 7000.5 has no unit"),
        ("a_km", "a (kg)", "is a mass, but a length"),
        ("B,", "München,", "lines 2 and 3: both rows are named"),
        ("B,", "#B,", "line 3: '#B' could be a name or a comment"),
        ("i_deg", "i_rad", "line 2: the inclination is beyond"),
        ("raan_deg", "raan_rad", "line 2: an angle is beyond two turns"),
        ("raan_deg", "rann_deg", "'rann_deg' is not known"),
        ("epoch", "epoch_ut1", "'epoch_ut1' is not known"),
        ("0.02", "1.5", "line 3: the size does not go with"),
        (",-10.5", ',"-10.5', "line 2: .* quotation mark"),
    ],
)
def test_refuses(read, old, new, cause):
    with pytest.raises(InputError, match=rf"orbits\.txt: .*{cause}"):
        read(CLEAN.replace(old, new))


def test_a_jd_is_no_mjd(read):
    with pytest.raises(InputError, match=r"line 2, column 'epoch_mjd': .* MJD and JD"):
        read("epoch_mjd,altitude_km\n2460000.5,500")
    with pytest.raises(InputError, match="MJD given as a JD"):
        Epoch("MJD 2460000.5")


def test_a_misspelt_eccentricity_is_not_a_circle(read):
    with pytest.raises(InputError, match="'excentricity' is not known"):
        read("name,altitude_km,excentricity\nA,500,0.1")


def test_columns(read):
    assert read(ROWS, columns=HEADER.split(",")) == read(f"Title\n{CLEAN}", columns=HEADER.split(",")) == read(CLEAN)
    assert read(CLEAN.replace("a_km", "size"), columns={"size": "a (km)"}) == read(CLEAN)
    with pytest.raises(InputError, match="line 1, column 'e'"):  # and not skipped as a title
        read("A,7000,?\nB,7100,0.1", columns=["name", "a_km", "e"])


@pytest.mark.parametrize(
    ("choice", "names"),
    [
        ({"select": ["b", "MÜNCHEN"]}, ("B", "München")),
        ({"select": "B"}, ("B",)),
        ({"exclude": ["B"]}, ("München",)),
        ({"where": {"semimajor_axis": ["7100 km", "8000 km"]}}, ("B",)),
        ({"where": {"raan": ["-10 deg", "0 deg"]}}, ("München",)),
    ],
)
def test_choice_of_rows(read, choice, names):
    assert read(CLEAN, **choice).names == names


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"select": ["Munchen"]}, "Did you mean 'München'"),
        ({"exclude": ["C"]}, "no orbit named 'C'"),
        ({"where": {"eccentricity": [0.5, 1]}}, "leaves no orbit"),
        ({"epoch": "0 d"}, "epochs of its own"),
        ({"at": "2026-01-01"}, "A table takes epoch"),
        ({"frame": "ITRF"}, "ITRF cannot be converted"),
    ],
)
def test_wrong_choices(read, choice, cause):
    with pytest.raises(InputError, match=cause):
        read(CLEAN, **choice)


def test_columns_that_state_the_frame_scale_and_centre(read):
    head, row = "epoch,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s", "2026-03-04,7000,0,0,0,2,1"
    stated = f"{head},ref_frame,time_system,center_name\n{row},MOD,TT,Mars\n"
    assert read(stated) == read(f"{head}\n{row}".replace("epoch", "epoch_tt"), frame="MOD", body="mars")
    with pytest.raises(InputError, match="line 3: the frame changes"):
        read(f"{stated}{row},TOD,TT,Mars")


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name in sheets:
        page = book.create_sheet(name)
        for row in (["Our fleet"], [], [*HEADER.split(","), "notes"]):
            page.append(row)
        for label, date, *numbers in (row.split(",") for row in ROWS.splitlines()):
            page.append([label, datetime.datetime.fromisoformat(date), *map(float, numbers)])
    book.save(content)
    return content.getvalue()


def test_workbooks(read):
    assert read(workbook("A")) == read(workbook("A", "B"), sheet="B") == read(CLEAN)
    with pytest.raises(InputError, match="2 sheets with data"):
        read(workbook("A", "B"))
    with pytest.raises(InputError, match="not a workbook"):
        read(workbook("A")[:500])


def test_a_workbook_that_understates_its_size(read):
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook("A"))) as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'dimension ref="A1:I5"', b'dimension ref="A1:I4"', old.read(name)))
    assert read(content.getvalue()) == read(CLEAN)


def test_data_frames(read):
    frame = pd.read_csv(io.StringIO(CLEAN), parse_dates=["epoch"])
    named = frame.set_index("name")
    for table in (
        frame,
        named,
        named.rename_axis(None),
        frame.set_index("name", drop=False),
        frame.set_axis(["x", "y"]),
    ):
        assert read_orbits(table) == read(CLEAN)
    renamed = read_orbits(frame.rename(columns={"i_deg": "inclination"}), columns={"inclination": "i_deg"})
    assert renamed == read(CLEAN)


def test_arrays_are_in_si():
    array, columns = np.array([[7000 * km, 0.1, 5 * deg]]), ["semimajor_axis", "eccentricity", "inclination"]
    for table in (array, pd.DataFrame(array)):
        (orbit,) = read_orbits(table, columns=columns)
        assert orbit.elements()[:3] == pytest.approx((6300 * km, 0.1, 5 * deg))
    (orbit,) = read_orbits(np.array([(b"A", 500 * km)], dtype=[("name", "S4"), ("altitude", float)]))
    assert (orbit.name, orbit.periapsis_radius) == ("A", rdvopt.EARTH.radius + 500 * km)


def test_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(text.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1000 MB"):
        read_orbits(tmp_path / "large.csv")
    with pytest.raises(InputError, match="limit of 5,000,000 lines"):
        read("1\n" * (tables.MOST_ROWS + 2))
    monkeypatch.setattr(tables, "MOST_ROWS", 1)
    with pytest.raises(InputError, match="limit of 1 rows"):
        read(workbook("A"))


@given(
    st.dictionaries(
        st.text("abcXYZé19-_()", min_size=1, max_size=8),
        st.tuples(st.floats(6500, 1e6), st.floats(0, 0.99), st.floats(-180, 180)),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from([",", ";", "\t", "|", " "]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-16", "utf-8-sig"]),
)
def test_any_table_comes_back(read, rows, delimiter, commas, encoding):
    point = "," if commas and delimiter != "," else "."
    cells = [[name, *(f"{value:.17e}".replace(".", point) for value in values)] for name, values in rows.items()]
    catalog = read("\n".join(map(delimiter.join, [["name", "a_km", "e", "i_deg"], *cells])), encoding)
    assert catalog.names == tuple(rows)
    ours = catalog.elements
    found = np.column_stack([ours.semimajor_axis / km, ours.eccentricity, ours.inclination / deg])
    assert found == pytest.approx(np.array(list(rows.values())), rel=1e-12)


@given(st.integers(len(HEADER) + 1, len(CLEAN) - 1), st.text(',;"#\n .-e1\0', max_size=3), st.integers(0, 3))
def test_damage_never_drops_a_row(read, place, inserted, removed):
    try:
        count = len(read(CLEAN[:place] + inserted + CLEAN[place + removed :]))
    except InputError:
        return
    assert count == 2
