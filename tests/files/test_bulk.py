"""A long table is read in bulk where it can be. That must never show, in what is read or in what is refused."""

import numpy as np
import pytest

import rdvopt
from rdvopt._files import bulk, tables

HEADER = ["name", "epoch_mjd", "a_au", "e", "q_au", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg", "remark"]
ODD_CELLS = [
    *("", " ", " 0.1 ", "1_0", "nan", "1e999", "0x1", "1d0", "0,5", "\u22120.1", "\uff11", "True", "0.3", "#", "# x"),
    *('"0.1"', ' "0.1"', '"a,b"', ' "a"', '"a""b"', '"a"b', 'a"b', '"', '"a\nb"', "\n", "\n\n", "\x0c", "n1", "é"),
]


def outcome(path, **choice):
    try:
        catalog = rdvopt.read_orbits(path, **choice)
    except rdvopt.InputError as error:
        return str(error)
    return catalog.names, np.array([*catalog.elements, catalog.epochs]).tobytes(), catalog._provenance


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("delimiter", [",", *(pytest.param(each, marks=pytest.mark.slow) for each in ";\t")])
def test_in_bulk_is_as_row_by_row(delimiter, tmp_path, monkeypatch):
    random, path, taken = np.random.default_rng(0), tmp_path / "belt.csv", []
    numbers = random.uniform([6e4, 2, 0, 0, 0, 0, 0, 0], [61e3, 4, 0.3, 1, 30, 360, 360, 360], (130, 8))
    numbers[:, 3] = numbers[:, 1] * (1 - numbers[:, 2])
    monkeypatch.setattr(bulk, "_BLOCK", 700)
    monkeypatch.setattr(tables, "regular_columns", lambda *each: taken.append(bulk.regular_columns(*each)) or taken[-1])
    for odd in ODD_CELLS:
        for column in (0, random.integers(1, 9), 9):
            rows = [[f"n{k}", *(f"{each:.9g}" for each in row), "fine"] for k, row in enumerate(numbers)]
            rows[random.integers(100, 130)][column] = odd
            path.write_text("A title\n" + "\n".join(map(delimiter.join, [HEADER, *rows])) + "\n", encoding="utf-8")
            choice = {"select": ["n3", "n2"]} if random.random() < 0.2 else {}
            monkeypatch.setattr(tables, "_LONG", 10**9)
            expected = outcome(path, **choice)
            monkeypatch.setattr(tables, "_LONG", 5000)
            assert outcome(path, **choice) == expected, (odd, column)
    assert 20 < sum(map(bool, taken)) < len(taken) - 20
