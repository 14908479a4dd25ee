"""What a newcomer is likely to write."""

import json
import shutil

import pytest

import rdvopt
from rdvopt._inputs import stored_fields


class Waiting(rdvopt.Problem, abstract=True):
    stay: rdvopt.Duration = "1 h"
    span: rdvopt.Range[rdvopt.Length] = ("1 km", "2 km")
    orbit: rdvopt.Orbit = {"altitude": "400 km"}  # noqa: RUF012
    label: str = "1 h"

    def formulate(self, model):
        time = model.variable("time", guess=1e4)
        model.subject_to("waits", time >= self.stay)
        model.minimize(time)


def test_a_default_may_have_its_unit():
    problem = Waiting()
    assert problem == Waiting(stay=3600, span=[1000, 2000], orbit={"altitude": 4e5}, label="1 h")
    assert problem.solve().objective == pytest.approx(3600)
    assert stored_fields(problem, exclude_defaults=True) == {}  # which is how a sweep's file knows its study
    assert json.dumps(stored_fields(problem)["span"]) == "[1000.0, 2000.0]"


def test_an_expression_does_not_compare_with_text():
    class Limited(Waiting, abstract=True):
        def formulate(self, model):
            super().formulate(model)
            model.subject_to("soon", model["time"] <= "2 h")

    with pytest.raises(rdvopt.ModelError, match="Give a number in SI"):
        Limited().solve()


def test_a_transfer_takes_no_range():
    class Ranging(Waiting, abstract=True):
        def formulate(self, model):
            ship = rdvopt.Flight(model, "ship", window=[0, 3e4], start=self.orbit)
            ship.transfer({"altitude": "500 km", "epoch": 0}, ["4 h", "6 h"])

    with pytest.raises(rdvopt.ModelError, match="a transfer takes one"):
        Ranging().solve()


def test_a_field_below_a_table(examples, tmp_path):
    shutil.copy(examples / "station.oem", tmp_path)
    (tmp_path / "late.toml").write_text((examples / "hold-point.toml").read_text() + 'max_burn = "10 m/s"\n')
    with pytest.raises(rdvopt.InputError, match="above the first"):
        rdvopt.load(tmp_path / "late.toml")


def test_a_reference_orbit_in_metres(examples):
    problem = rdvopt.load(examples / "relative-fuel.toml").replace(reference={"altitude": 700})
    assert "700 m, in the atmosphere" in problem.solve().warnings[0]
