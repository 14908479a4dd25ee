"""The approach in the tangential and LVLH frames, with the drifts after missed burns, and the transfer diagram."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from rdvopt._arrays import Array
from rdvopt._missions.chaser import in_rtn
from rdvopt._models.local_frames import local_turning
from rdvopt._plots.figures import BLUE, GREEN, GREY, ORANGE, RED
from rdvopt._problems.safe_approach.plan import SafeApproachPlan
from rdvopt._problems.safe_approach.setting import Setting
from rdvopt._units import length_unit


def draw(setting: Setting, plan: SafeApproachPlan, figure: Figure) -> None:
    about, burns = setting.about, in_rtn(setting.motion, plan.burns or (), "tangential")
    times, flight = burns.times, setting.flight(burns)
    last = times.max(initial=0.0)
    # Which burns are made, over which times, and how that is drawn.
    drift: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": ":", "label": "drift after a missed burn"}
    curves = [(made, np.linspace(time, time + setting.drift, 600), drift) for made, time in enumerate(times)]
    curves += [
        (len(times), np.union1d(np.linspace(0, last, 2000), times), {"color": BLUE, "label": "as planned"}),
        (len(times), last + np.linspace(0, about.motion.period, 400), {"color": GREEN, "label": "safe orbit"}),
        (len(times), times, {"color": ORANGE, "marker": "^", "mec": "black", "linestyle": "", "label": "burn"}),
    ]
    length, name = length_unit(np.abs(flight.start[:3]).max() / 2)

    def seen(made: int, when: Array, frame: str) -> Array:
        states = flight._replace(segments=flight.segments[:made]).at(when).linear
        return np.einsum("kij,kj->ki", local_turning(setting.motion, when, frame), states) / length

    figure.set_size_inches(11, 7)
    axes = figure.subplot_mosaic([["tangential", "tangential", "across"], ["lvlh", "lvlh", "diagram"]])
    views = [("tangential", "tangential", 0), ("lvlh", "lvlh", 0), ("across", "tangential", 1)]
    for made, when, style in (curve for curve in curves if len(curve[1])):
        for panel, frame, x in views:
            axes[panel].plot(*seen(made, when, frame)[:, [x, 2]].T, **style)
        if style is not drift:
            c, anomaly = about.from_state(seen(made, when, "rtn"), when, "rtn").T, about.true_anomaly(when)
            slope, level = (
                c[1] * np.sin(anomaly) - c[2] * np.cos(anomaly),
                c[0] + c[1] * np.cos(anomaly) + c[2] * np.sin(anomaly),
            )
            axes["diagram"].plot(slope, -level, **style)
    planned = np.vstack([seen(made, when, "lvlh") for made, when, _ in curves[-3:-1]])
    for panel, frame, x in views:
        axes[panel].add_patch(Circle((0, 0), setting.keep_out / length, color=RED, alpha=0.3, label="keep-out sphere"))
        axes[panel].set(
            xlabel=f"{'xy'[x]} ({name})", ylabel=f"z ({name})", title=f"{'LVLH' if frame == 'lvlh' else frame} frame"
        )
        axes[panel].invert_yaxis()
        if not x:
            margin = 0.1 * np.ptp(planned[:, 0])  # the drifts run on beyond it
            axes[panel].set_xlim(planned[:, 0].min() - margin, planned[:, 0].max() + margin)
    axes["across"].set_aspect("equal", adjustable="datalim")
    axes["diagram"].set(
        xlabel=f"its slope by the true anomaly ({name})", ylabel=f"scaled z ({name})", title="transfer diagram"
    )
    axes["diagram"].set_aspect("equal", adjustable="datalim")
    axes["diagram"].invert_yaxis()
    legend = {label: handle for handle, label in zip(*axes["across"].get_legend_handles_labels(), strict=True)}
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=5, frameon=False)
