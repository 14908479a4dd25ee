"""Burns in inertial axes, as plans list them."""

from collections.abc import Sequence

from rdvopt._framework.plan import Burn, SparseRecord, Table
from rdvopt._inputs import Vector


class Manoeuvre(Burn, SparseRecord):
    """A burn in inertial axes, with its epoch and its parts in the spacecraft's own axes."""

    epoch: str | None
    """Its date, if the window has dates."""
    rtn: Vector
    """Radial, along-track and normal, in m/s."""
    propellant: float | None = None
    """In kilograms, where the spacecraft has a mass."""


def table_of_manoeuvres(burns: Sequence[Manoeuvre], named: str | None = "spacecraft") -> Table:
    """Each burn's `spacecraft` comes under the heading `named`. With none, they are numbered."""
    axes = {
        "x": ("delta_v", 0),
        "y": ("delta_v", 1),
        "z": ("delta_v", 2),
        "radial": ("rtn", 0),
        "along": ("rtn", 1),
        "normal": ("rtn", 2),
    }
    columns: dict[str, list[str | None]] = {
        named or "burn": [burn.spacecraft if named else str(number) for number, burn in enumerate(burns, 1)],
        "epoch (UTC)": [burn.epoch and burn.epoch[:19] for burn in burns],
        "time (s)": [f"{burn.time:.1f}" for burn in burns],
        **{label: [f"{getattr(burn, part)[axis]:z.4f}" for burn in burns] for label, (part, axis) in axes.items()},
        "size": [f"{burn.magnitude:.4f}" for burn in burns],
        "propellant (kg)": [None if burn.propellant is None else f"{burn.propellant:.5g}" for burn in burns],
    }
    return Table.of("Burns (m/s)", columns)
