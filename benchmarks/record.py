"""Write a result of the Kessler run as a table of burns: python -m benchmarks.record result.json"""

import itertools
import json
import sys
from pathlib import Path

import rdvopt
from rdvopt.units import day

result = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
zero = 23467 + (rdvopt.Epoch(result["inputs"]["window"][0]) - rdvopt.Epoch("MJD2000 23467")) / day
lines = ["mission,origin,target,epoch_mjd2000,dvx_m_s,dvy_m_s,dvz_m_s"]
for number, mission in enumerate(result["missions"], start=1):
    visits = mission["visits"]
    if len(visits) == 1:
        lines.append(f"{number},{visits[0]['name']},{visits[0]['name']},{zero + visits[0]['time'] / day + 5!r},0,0,0")
    for leg, (origin, target) in enumerate(itertools.pairwise(visits), start=1):
        rows = {origin["departure"]: [0.0] * 3, target["time"]: [0.0] * 3}
        for burn in (each for each in mission["burns"] if each["leg"] == leg):
            rows[next((end for end in rows if abs(end - burn["time"]) < 1e-6), burn["time"])] = burn["delta_v"]
        lines += [
            ",".join([str(number), origin["name"], target["name"], *map(repr, [zero + time / day, *rows[time]])])
            for time in sorted(rows)
        ]
(Path(__file__).parent / "records" / "kessler-run.csv").write_text("\n".join([*lines, ""]), encoding="utf-8")
