"""The whole command on everyday rendezvous jobs, against importing the libraries."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.measure import EXAMPLES, data_file, start_ups

LONG = ("node-drift", "cubesats")

with tempfile.TemporaryDirectory() as folder:
    if station := data_file("ccsds/iss_nasa.oem"):
        shutil.copy(station, folder)
    for scenario in sorted((EXAMPLES.parent / "tests" / "cases" / "rendezvous").glob("*.toml")):
        if station or not scenario.stem.startswith("iss"):
            start_ups(Path(shutil.copy(scenario, folder)), 15 if scenario.stem in LONG else 5)
