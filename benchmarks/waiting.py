"""What a person waits for, in new processes, against importing the libraries."""

import functools
import os
import subprocess
import sys
import tempfile

from benchmarks.measure import EXAMPLES, LIBRARIES, in_turns, within

LONG = ("tour", "formation")


def wait(*commands, repeats=7):
    run = functools.partial(subprocess.run, check=True, capture_output=True)
    return in_turns(*(functools.partial(run, [sys.executable, *each]) for each in commands), rounds=repeats)


os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # pip leaves bytecode for every package, the peers included
numpy, imported, helped = wait(("-c", "import numpy"), ("-c", "import rdvopt"), ("-m", "rdvopt", "--help"))
within("import rdvopt", imported, "import numpy", numpy, 3)
within("rdvopt --help", helped, "import numpy", numpy, 3)
for scenario in sorted(EXAMPLES.glob("*.toml")):
    own, is_long = scenario.with_suffix(".py"), scenario.stem.startswith(LONG)
    solve = ("-m", "rdvopt", "solve", scenario, *(("--load", own) if own.exists() else ()))
    with tempfile.TemporaryDirectory() as os.environ["RDVOPT_CACHE"]:
        (first,), (later, libraries) = wait(solve, repeats=1), wait(solve, LIBRARIES, repeats=1 if is_long else 5)
    if not is_long:
        within(scenario.stem, later, "importing the libraries", libraries, 2)
    print(f"         {scenario.stem} takes {first:.1f} s with an empty cache, and then {later:.1f} s", flush=True)
