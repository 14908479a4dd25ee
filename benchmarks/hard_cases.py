"""The whole command on the cases that once gave wrong answers, against importing the libraries."""

import functools
import subprocess
import sys

from benchmarks.measure import EXAMPLES, LIBRARIES, in_turns, within

for scenario in sorted((EXAMPLES.parent / "tests" / "cases" / "trust").glob("*.toml")):
    commands = ("-m", "rdvopt", "solve", scenario), LIBRARIES
    runs = [functools.partial(subprocess.run, [sys.executable, *each], capture_output=True) for each in commands]
    if (first := runs[0]()).returncode > 1 or first.stderr.count(b"Traceback"):
        sys.exit(first.stderr.decode())
    ours, libraries = in_turns(*runs, rounds=3)
    within(scenario.stem, ours, "importing the libraries", libraries, 5)
