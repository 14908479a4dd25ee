"""A million-row CSV catalogue against one of a tenth its size, and against pandas."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import rdvopt
from benchmarks.measure import memory, one_core, peak_megabytes, seconds, within

HEADER = "id,epoch_mjd,a_au,e,i_deg,raan_deg,argp_deg,mean_anomaly_deg"
LOW, HIGH = [60000, 2, 0, 0, 0, 0, 0], [61000, 4, 0.3, 30, 360, 360, 360]


def write(path, count):
    """In pieces, so that the peak of memory is the reader's."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        print(HEADER, file=file)
        for ids in np.arange(count).reshape(-1, 1000):
            np.savetxt(file, np.column_stack([ids, random.uniform(LOW, HIGH, (len(ids), 7))]), "%.9g", ",")


with tempfile.TemporaryDirectory() as folder, one_core():
    path, costs = Path(folder, "belt.csv"), []
    for count in (1000, 100_000, 1_000_000):
        write(path, count)
        costs.append((seconds(functools.partial(rdvopt.read_orbits, path), 2, warm_up=False), peak_megabytes()))
    (_, idle), (small, small_peak), (large, large_peak) = costs
    within("a million rows", large, "100,000 rows", small, 12)
    memory("further memory for 100,000 rows", small_peak - idle, 120)
    memory("further memory for a million", large_peak - idle, 1200)
    parsing = seconds(functools.partial(pd.read_csv, path), 2)
    print(f"         the file has {path.stat().st_size / 1e6:.0f} MB; pandas.read_csv alone takes {parsing:.2g} s")
