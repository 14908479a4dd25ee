"""What a person waits for, in new processes, against importing the libraries."""

import functools
import os
import subprocess
import sys
import tempfile

from benchmarks.measure import EXAMPLES, LIBRARIES, in_turns, within

LONG = ("campaign", "debris")  # searches, whose own pages give their times
SMALL = ("rendezvous-orbit", "sequence", "relative-fuel")
PROCESSORS = {"this processor": "", "AVX2": "haswell", "no AVX": "generic"}


def wait(*commands, repeats=7):
    run = functools.partial(subprocess.run, check=True, capture_output=True)
    return in_turns(*(functools.partial(run, [sys.executable, *each]) for each in commands), rounds=repeats)


os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # pip leaves bytecode for every package, the peers included
numpy, imported, helped = wait(("-c", "import numpy"), ("-c", "import rdvopt"), ("-m", "rdvopt", "--help"))
within("import rdvopt", imported, "import numpy", numpy, 3)
within("rdvopt --help", helped, "import numpy", numpy, 3)
for scenario in sorted(each for each in EXAMPLES.glob("*.toml") if each.stem not in LONG):
    own = scenario.with_suffix(".py")
    solve = ("-m", "rdvopt", "solve", scenario, *(("--load", own) if own.exists() else ()))
    with tempfile.TemporaryDirectory() as os.environ["RDVOPT_CACHE"]:
        (first,), (later, libraries) = wait(solve, repeats=1), wait(solve, LIBRARIES, repeats=2)
    print(f"         {scenario.stem}: {first / libraries:.1f} start-ups at first, then {later / libraries:.1f}")

for label, name in PROCESSORS.items():
    os.environ["NUMBA_CPU_NAME"] = name
    if name:
        os.environ["NUMBA_CPU_FEATURES"] = "+avx,+avx2,+fma" if name == "haswell" else ""
    for stem in SMALL:
        times = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as os.environ["RDVOPT_CACHE"]:
                times.append(wait(("-m", "rdvopt", "solve", EXAMPLES / f"{stem}.toml"), LIBRARIES, repeats=1))
        first, libraries = map(min, zip(*times, strict=True))
        within(f"a first {stem}, for {label}", first, "importing the libraries", libraries, 4)
