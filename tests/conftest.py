import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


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
