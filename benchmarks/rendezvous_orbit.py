"""The million-orbit grid against NumPy, the slowest small fleet, and how a solve grows with the fleet."""

import itertools
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import rdvopt
from benchmarks.measure import EXAMPLES, faster, memory, one_core, peak_megabytes, seconds, start_ups, within
from rdvopt.units import deg, km

BISECTIONS = 20  # the fewest that match the native grid's accuracy of a millimetre a second on any orbit


def numpy_grid(fleet, mu, periapses, apoapses, inclinations):
    """Algorithm 1, vectorised a plane at a time so that it stays in the cache, with constants out of the loop."""

    def speed(here, opposite):
        return np.sqrt(2 * mu * opposite / (here * (here + opposite)))

    total = np.zeros((len(periapses), len(apoapses), len(inclinations)))
    high = apoapses[:, np.newaxis]
    for plane, low in zip(total, periapses, strict=True):
        for own_low, own_high, own_inclination in fleet:
            near, far = np.where(high > own_high, own_low, low), np.maximum(high, own_high)
            a, b, c, d = speed(near, own_high), speed(near, high), speed(far, own_low), speed(far, low)
            gap_1, product_1, gap_2, product_2 = (a - b) ** 2, 2 * a * b, (c - d) ** 2, 2 * c * d
            turn = np.abs(inclinations - own_inclination)
            angle, step = turn / 2 + 0 * a, turn / 4
            for _ in range(BISECTIONS):
                cosine_1, cosine_2 = np.cos(angle), np.cos(turn - angle)
                square_1, square_2 = gap_1 + product_1 * (1 - cosine_1), gap_2 + product_2 * (1 - cosine_2)
                slope = product_1**2 * (1 - cosine_1**2) * square_2 - product_2**2 * (1 - cosine_2**2) * square_1
                angle, step = angle - np.copysign(step, slope), step / 2
            plane += np.sqrt(square_1) + np.sqrt(square_2)
    return total


def grid():
    problem = rdvopt.load(EXAMPLES / "rendezvous-orbit.toml")
    axes = np.linspace(6578, 7050, 100) * km, np.linspace(7050, 8000, 100) * km, np.linspace(-20, 20, 100) * deg
    fleet = [(each.periapsis_radius, each.apoapsis_radius, each.inclination) for each in problem.fleet]
    ours = seconds(lambda: problem.cost_map(*axes), 15)
    memory("peak memory with the grid", peak_megabytes(), 500)
    with one_core():
        alone = seconds(lambda: problem.cost_map(*axes), 15)
    np.testing.assert_allclose(problem.cost_map(*axes), numpy_grid(fleet, problem.body.mu, *axes), atol=5e-3)
    theirs = seconds(lambda: numpy_grid(fleet, problem.body.mu, *axes), 2, warm_up=False)
    faster("a million orbits, four spacecraft", ours, "NumPy with bisection", theirs, 100)
    faster("the same on all cores", ours, "on one", alone, 1.7)


def growth():
    def cost(count):
        random = np.random.default_rng(0)
        shapes = np.c_[np.sort(random.uniform(6900, 7400, (count, 2))) * km, random.normal(86, 0.5, count) * deg]
        fleet = [dict(zip(("periapsis_radius", "apoapsis_radius", "inclination"), row, strict=True)) for row in shapes]
        tracemalloc.start()
        rdvopt.RendezvousOrbit(fleet=fleet).solve()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds(lambda: rdvopt.RendezvousOrbit(fleet=fleet).solve(), 2), peak / 1e6

    cost(3)
    (small, small_peak), (large, large_peak) = cost(200), cost(2000)
    within("2000 spacecraft", large, "200", small, 12)
    memory("their arrays (the target is twelve times those of 200)", large_peak, round(12 * small_peak))


def slowest_small_fleet():
    """Of 100 random ones of up to ten, as a whole command. Half minimise the largest delta-v, which is the harder."""
    random, times = np.random.default_rng(0), {}
    with tempfile.TemporaryDirectory() as folder:
        for case in range(100):
            count, spread, tilt = random.integers(2, 11), random.choice([0.02, 0.3, 4]), random.choice([3, 46, 90])
            shapes = np.c_[np.sort(6800 * (1 + spread * random.random((count, 2)))), random.uniform(0, tilt, count)]
            row = '{{ periapsis_radius = "{} km", apoapsis_radius = "{} km", inclination = "{} deg" }}'
            fleet, criterion = ", ".join(itertools.starmap(row.format, shapes)), ("total", "max")[case % 2]
            path = Path(folder, f"fleet-{case}.toml")
            path.write_text(f'problem = "rendezvous-orbit"\ncriterion = "{criterion}"\nfleet = [{fleet}]\n')
            times[path] = seconds(rdvopt.load(path).solve, 1, warm_up=not case)
        print(f"         the median solve takes {1000 * np.median(list(times.values())):.0f} ms; the slowest three:")
        for path in sorted(times, key=times.get)[-3:]:
            start_ups(path, 2)


if __name__ == "__main__":
    grid()
    slowest_small_fleet()
    growth()
