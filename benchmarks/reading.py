"""A million-row CSV catalogue against one of a tenth its size, and against pandas."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import rdvopt
from benchmarks.measure import in_turns, memory, within

HEADER = "id,epoch_mjd,a_au,e,i_deg,raan_deg,argp_deg,mean_anomaly_deg"
LOW, HIGH = [60000, 2, 0, 0, 0, 0, 0], [61000, 4, 0.3, 30, 360, 360, 360]


def write(path, count):
    """In pieces, since a child process inherits this one's peak of memory."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        print(HEADER, file=file)
        for ids in np.arange(count).reshape(-1, 1000):
            np.savetxt(file, np.column_stack([ids, random.uniform(LOW, HIGH, (len(ids), 7))]), "%.9g", ",")


def further_memory(call):
    """In a process of its own, beyond what importing takes."""
    program = (
        "import pandas, rdvopt; from benchmarks.measure import *; "
        "rdvopt.read_orbits(EXAMPLES / 'asteroids.csv', epoch='0 d'); "
        f"idle = peak_megabytes(); {call}; print(peak_megabytes() - idle)"
    )
    return float(subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout)


with tempfile.TemporaryDirectory() as folder:
    small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
    write(small, 100_000)
    write(large, 1_000_000)
    ours, theirs = (further_memory(f"{read}({str(large)!r})") for read in ("rdvopt.read_orbits", "pandas.read_csv"))
    memory(f"further memory for a million rows (pandas takes {theirs:.0f} MB)", ours, round(3 * theirs))
    works = (rdvopt.read_orbits, small), (rdvopt.read_orbits, large), (pd.read_csv, large)
    tenth, whole, parsing = in_turns(*(functools.partial(*work) for work in works), rounds=3)
    within("a million rows", whole, "100,000 rows", tenth, 12)
    within("a million rows", whole, f"read_csv of pandas {pd.__version__}", parsing, 3)
