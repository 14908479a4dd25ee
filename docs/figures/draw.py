"""Redraw the manual's figures from the examples: python docs/figures/draw.py"""

import io
from pathlib import Path

from PIL import Image  # comes with Matplotlib

import rdvopt

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
SCENARIOS = {
    "rendezvous-orbit": "rendezvous-orbit",
    "sequence": "sequence",
    "tour": "tour",
    "debris": "debris",
    "campaign": "campaign",
    "relative-transfer": "relative-fuel",
    "formation": "formation-heo",
    "rendezvous": "cargo",
    "hold-point": "hold-point",
    "safe-approach": "safe-approach",
    "low-thrust": "low-thrust",
}


def save(figure, name):
    """With a palette of 256 colours, which keeps each file under 100 kB."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=90)
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(HERE / f"{name}.png", optimize=True)


for page, scenario in SCENARIOS.items():
    save(rdvopt.solve(rdvopt.load(EXAMPLES / f"{scenario}.toml")).plot(), page)

cases = {"duration": [f"{minutes} min" for minutes in range(70, 200, 10)], "max_acceleration": [0.008, 0.016]}
save(rdvopt.plot_sweep(rdvopt.sweep(rdvopt.load(EXAMPLES / "relative-fuel.toml"), cases)), "sweep")
save(rdvopt.plot_convergence(rdvopt.compare(rdvopt.load(EXAMPLES / "sequence.toml"))), "convergence")

targets = rdvopt.load(EXAMPLES / "sequence.toml").targets
save(rdvopt.porkchop(targets[0], targets[1], ["200 d", "900 d"], ["60 d", "300 d"], body="sun").plot(), "porkchop")
