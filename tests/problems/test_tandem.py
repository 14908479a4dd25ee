import runpy
import sys

import numpy as np
import pytest
from sgp4.api import Satrec


@pytest.fixture
def tandem(examples, monkeypatch):
    def run(path):
        monkeypatch.setattr(sys, "argv", ["tandem.py", str(path)])
        runpy.run_path(str(examples / "tandem.py"), run_name="__main__")

    return run


def sampled(path):
    """TanDEM-X from TerraSAR-X, radial, along-track and normal, over the orbit after its epoch, by SGP4 alone."""
    lines = [line.strip() for line in path.read_text().splitlines()]
    target, chaser = (Satrec.twoline2rv(*lines[lines.index(name) + 1 :][:2]) for name in ("TERRASAR-X", "TANDEM-X"))
    days = chaser.jdsatepochF + np.linspace(0, 2 * np.pi / target.no_kozai / 1440, 5000)
    (_, position, velocity), (_, other, _) = (
        each.sgp4_array(np.full_like(days, chaser.jdsatepoch), days) for each in (target, chaser)
    )
    normal = np.cross(position, velocity)
    axes = np.array([position, np.cross(normal, position), normal])
    return 1000 * np.sum(axes / np.linalg.norm(axes, axis=2, keepdims=True) * (other - position), axis=2)


def test_the_closest_approach_agrees_with_sgp4(data, tandem, capsys):
    path = data / "tle" / "resource.tle"
    tandem(path)
    closest, across = (float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()[-2:])
    apart = sampled(path)
    assert closest == pytest.approx(np.linalg.norm(apart, axis=0).min(), abs=2)  # the linear model has no J2
    assert across == pytest.approx(np.hypot(apart[0], apart[2]).min(), abs=0.5)


def test_a_file_without_the_pair_is_refused(data, tandem, capsys):
    with pytest.raises(SystemExit):
        tandem(data / "tle" / "stations.tle")
    assert "TERRASAR-X" in capsys.readouterr().err
