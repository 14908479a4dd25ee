"""A hundred random low-thrust cases, each flown by SciPy."""

import json
import statistics

from benchmarks import spirals

seconds, worst, optimal = [], 0.0, 0
for seed in range(100, 200):
    problem, mass = spirals.random_case(seed)
    solution = problem.solve()
    if solution.status == "optimal" and solution.objective >= mass:
        optimal += 1
        worst = max(worst, *spirals.misses(problem, json.loads(solution.to_json()))[:2])
    seconds.append(solution.solve_time)
print(
    f"         {optimal} of 100 random cases are optimal, in a median {statistics.median(seconds):.2f} s and at most "
    f"{max(seconds):.1f} s; flown by SciPy they miss by at most {worst:.0e} of the radius or the speed"
)
