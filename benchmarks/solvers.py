"""Every solver on the examples and on a larger transcription, for the table in docs/solvers.md."""

import runpy

import rdvopt
from benchmarks.measure import EXAMPLES

SOLVERS = ("ipopt", "cyipopt", "nlopt", "scipy")

problems = {path.stem: rdvopt.load(path) for path in sorted(EXAMPLES.glob("*.toml")) if path.stem != "depot"}
problems["landing"] = runpy.run_path(str(EXAMPLES / "landing.py"))["Landing"](method="shooting")
print(f"  {'seconds (evaluations)':22}{''.join(f'{name:22}' for name in SOLVERS)}")
for name, problem in problems.items():
    rdvopt.compare(problem, SOLVERS, time_limit=1)  # imports each solver and builds its engine
    table = rdvopt.compare(problem, SOLVERS, time_limit=30)
    same = (table["objective"] / table["objective"][0] - 1).abs() < 1e-5
    cells = [
        f"{row.time:.2g} ({row.evaluations}) {row.status if row.status != 'optimal' else '' if agrees else 'other'}"
        for row, agrees in zip(table.itertuples(), same, strict=True)
    ]
    print(f"  {name:22}{''.join(f'{cell:22}' for cell in cells)}", flush=True)
