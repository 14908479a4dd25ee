"""What a person waits for, in new processes, against importing the libraries."""

import os
import subprocess
import sys
import tempfile

from benchmarks.measure import EXAMPLES, seconds, within

LONG = ("tour", "formation")


def wait(*arguments, repeats=5):
    def run():
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)

    return seconds(run, repeats, warm_up=False)


numpy, libraries = wait("-c", "import numpy"), wait("-c", "import numpy, scipy.optimize, casadi, numba")
within("import rdvopt", wait("-c", "import rdvopt"), "import numpy", numpy, 3)
within("rdvopt --help", wait("-m", "rdvopt", "--help"), "import numpy", numpy, 3)
for scenario in sorted(EXAMPLES.glob("*.toml")):
    own = scenario.with_suffix(".py")
    solve = ("-m", "rdvopt", "solve", scenario, *(("--load", own) if own.exists() else ()))
    with tempfile.TemporaryDirectory() as os.environ["RDVOPT_CACHE"]:
        first, later = wait(*solve, repeats=1), wait(*solve, repeats=1 if scenario.stem.startswith(LONG) else 3)
    if not scenario.stem.startswith(LONG):
        within(scenario.stem, later, "importing the libraries", libraries, 2)
    print(f"         {scenario.stem} takes {first:.1f} s with an empty cache, and then {later:.1f} s", flush=True)
