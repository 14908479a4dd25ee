"""The whole command on GTOC9's tenth mission and on the largest routing instance, against importing the libraries."""

import tempfile
from pathlib import Path

from benchmarks.measure import data_file, start_ups

MISSION = """
problem = "sequence"
body = "earth"
targets = {{ file = '{}', select = [44, 111, 56, 78, 0, 17, 109, 103, 42, 21] }}
target_motion = "secular"
legs = "j2"
window = ["MJD2000 26272.80", "MJD2000 26411.00"]
stay = "5 d"
flight_time = ["0.1 d", "25 d"]
burns = 7
min_periapsis_radius = "6600 km"
"""
ROUTING = """
problem = "tour"
catalog = '{}'
start = "Earth"
visits = 31
window = ["MJD 95739", "MJD 139539"]
initial_wait = ["0 d", "730 d"]
stay = ["0 d", "730 d"]
flight_time = ["1 d", "730 d"]
max_revolutions = 0
direction = "prograde"
time_price = "66.66666667 m/s/d"
"""

with tempfile.TemporaryDirectory() as folder:
    for text, name, target in ((MISSION, "debris/gtoc9_debris.csv", 20), (ROUTING, "arp/arp_30_73.csv", 30)):
        if file := data_file(name):
            (scenario := Path(folder, f"{file.stem}.toml")).write_text(text.format(file.resolve()))
            start_ups(scenario, target)
