"""The path, the thrust with the switching function, and the locus of the primer."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge

from rdvopt._plots.figures import BLUE, GREEN, GREY, ORANGE, RED
from rdvopt._problems.relative_transfer.flight import nodes_for
from rdvopt._problems.relative_transfer.paths import Paths
from rdvopt._problems.relative_transfer.plan import RelativeTransferPlan
from rdvopt._units import length_unit, time_unit


def draw(plan: RelativeTransferPlan, paths: Paths, is_quickest: bool, figure: Figure) -> None:
    nodes = nodes_for(plan)
    history = plan.sample(np.union1d(nodes, nodes * (1 - 1e-9)))
    planar = np.abs(history.position[:, 2]).max() <= 1e-6 * np.abs(history.position).max()
    figure.set_size_inches(10.5, 7)
    axes = figure.subplot_mosaic(
        [["path", "path", "path" if planar else "side"], ["thrust", "thrust", "primer"]], gridspec_kw={"wspace": 0.1}
    )
    (length, length_name), (unit, name) = length_unit(np.abs(history.position).max()), time_unit(plan.duration)
    thrust, burns = np.linalg.norm(history.acceleration, axis=1), plan.burns or ()
    at_burns = plan.sample([burn.time for burn in burns] or [0])

    for panel, up, label in [("path", 0, "radial"), ("side", 2, "normal")][: 1 if planar else 2]:
        view, points = axes[panel], history.position[:, [1, up]] / length
        view.plot(*points.T, color=BLUE, label="coast")
        if thrust.any():
            view.plot(*np.where(thrust > 0, points.T, np.nan), color=ORANGE, linewidth=2.6, label="thrust")
        if burns:
            view.plot(*at_burns.position[:, [1, up]].T / length, "^", color=ORANGE, mec="black", label="burn", zorder=4)
        view.plot(*points[0], "o", color=GREEN, markersize=9, label="start")
        view.plot(*points[-1], "s", color=RED, markersize=8, label="end")
        view.plot(0, 0, "+", color="black", markersize=10, label="target", zorder=5)
        view.set(xlabel=f"along-track ({length_name})", ylabel=f"{label} ({length_name})")
        view.set_aspect("equal", adjustable="datalim")
        if paths.keep_out:
            view.add_patch(Circle((0, 0), paths.keep_out / length, color=RED, alpha=0.15, label="keep-out sphere"))
        if (cone := paths.cone) and not cone.axis[2 - up]:
            axis, half = np.degrees(np.arctan2(cone.axis[up], cone.axis[1])), np.degrees(cone.half_angle)
            wedge = Wedge((0, 0), np.abs(points).max(), axis - half, axis + half, color=GREEN, alpha=0.12, label="cone")
            view.add_artist(wedge)
    figure.legend(*axes["path"].get_legend_handles_labels(), loc="outside upper center", ncols=8, frameon=False)

    timeline, switching = axes["thrust"], axes["thrust"].twinx()
    if burns:
        timeline.stem(at_burns.time / unit, [burn.magnitude for burn in burns], ORANGE, markerfmt="^", basefmt=" ")
    timeline.fill_between(history.time / unit, 1e3 * thrust, color=ORANGE, alpha=0.6, linewidth=0)
    timeline.set(xlabel=f"time ({name})", ylim=(0, None))
    timeline.set_ylabel("burn (m/s)" if burns else "acceleration (mm/s²)", color=ORANGE)
    switching.plot(history.time / unit, history.switching, color=BLUE)
    switching.axhline(0, color=GREY, linewidth=0.6)
    constrained = plan.segments if is_quickest else (plan.lower_bound or 0) < 0.999 * (plan.delta_v or 0)
    switching.set_ylabel("switching function" + " (of the bound)" * bool(constrained), color=BLUE)

    locus, primer = axes["primer"], history.primer[:, [1, 0]]
    locus.add_patch(Circle((0, 0), 1, fill=False, color=GREY, linewidth=0.6))
    locus.plot(*primer.T, color=BLUE)
    locus.plot(*np.where(thrust > 0, primer.T, np.nan), color=ORANGE, linewidth=2.6)
    if burns:
        locus.plot(*at_burns.primer[:, [1, 0]].T, "^", color=ORANGE, mec="black")
    locus.set(xlabel="primer, along-track", ylabel="primer, radial")
    locus.set_aspect("equal", adjustable="datalim")
