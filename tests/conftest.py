import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts a background job with Ctrl-C ignored


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow tests")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "slow" in item.keywords and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow: run with --slow"))


@pytest.fixture(scope="session")
def data():
    """The folder of public catalogues, which the project does not ship."""
    folder = os.environ.get("RDVOPT_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RDVOPT_TEST_DATA does not name a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parent.parent / "examples"


@pytest.fixture
def command(monkeypatch, capfd):
    """Run `rdvopt ...` in this process, for its exit code, standard output and standard error."""
    from rdvopt._cli.main import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rdvopt", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capfd.readouterr()
        return ended.value.code, out, "".join(line for line in err.splitlines(True) if "Compiling" not in line)

    return run


@pytest.fixture(scope="session")
def reference_flight():
    """SciPy's DOP853 on forces written out in NumPy, with the Sun and the Moon straight from ERFA."""
    import erfa
    import numpy as np
    from scipy.integrate import solve_ivp

    def fly(state, start, end, body, zero=None, j2=True):
        def motion(time, y):
            r, distance = y[:3], np.linalg.norm(y[:3])
            bulge = (
                1.5 * j2 * body.j2 * (body.radius / distance) ** 2 * (np.array([1, 1, 3]) - 5 * (r[2] / distance) ** 2)
            )
            acceleration = -body.mu * r / distance**3 * (1 + bulge)
            if zero:
                date = 2451545.0, (zero.seconds + time) / 86400
                for mu, there in (
                    (1.32712440018e20, -erfa.epv00(*date)[0]["p"]),
                    (4.9028001e12, erfa.moon98(*date)["p"]),
                ):
                    there = there * erfa.DAU
                    acceleration += mu * (
                        (there - r) / np.linalg.norm(there - r) ** 3 - there / np.linalg.norm(there) ** 3
                    )
            return np.r_[y[3:], acceleration]

        return (
            solve_ivp(motion, (start, end), state, "DOP853", rtol=3e-14, atol=1e-12).y[:, -1] if end != start else state
        )

    return fly


@pytest.fixture(scope="session")
def cases():
    """Small made-up inputs, each of which stands for a kind of fault."""
    return Path(__file__).parent / "cases"
