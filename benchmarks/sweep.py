"""A sweep of 10,000 cases: on two workers against one, and its memory against a tenth of the cases."""

import tempfile
from pathlib import Path

import casadi
import numpy as np

import rdvopt
from benchmarks.measure import faster, memory, peak_megabytes, seconds


class Valley(rdvopt.Problem):
    """Rosenbrock's, inside a disc. Its model is built anew for each case, as a user's first class would be."""

    radius: float = 1.0

    def formulate(self, model):
        x = model.variable("x", size=2, guess=0.1)
        model.subject_to("disc", casadi.sumsqr(x) <= self.radius**2)
        model.minimize((1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2)


def timed(count, workers):
    def run():
        with tempfile.TemporaryDirectory() as folder:
            radii = np.linspace(0.5, 1.3, count)
            table = rdvopt.sweep(Valley(), {"radius": radii}, workers, solver="nlopt", out=Path(folder, "cases.csv"))
        assert (table["status"] == "optimal").all()

    return seconds(run, 1, warm_up=False)


if __name__ == "__main__":
    timed(1000, 1)
    before, alone = peak_megabytes(), timed(10_000, 1)
    memory(f"growth from 1,000 cases ({before:.0f} MB) to 10,000", peak_megabytes() - before, 15)
    faster("10,000 cases on two workers", timed(10_000, 2), "on one", alone, 1.7)
