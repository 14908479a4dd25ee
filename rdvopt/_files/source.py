"""What a reader makes of a file, before rows are chosen and axes are converted."""

from collections.abc import Callable
from typing import NamedTuple

from rdvopt._arrays import Array, Indices
from rdvopt._epochs import Epoch
from rdvopt._models.bodies import _KNOWN, Body
from rdvopt._models.catalog import Catalog

# For some rows, at an epoch or at their own: the states, and the seconds at which they hold.
States = Callable[[Indices, Epoch | None], tuple[Array, Array]]


class Source(NamedTuple):
    catalog: Catalog
    centre: str | None = None
    frame: str | None = None
    """None for the user's own table, which is in the problem's axes."""
    states: States | None = None
    """For a file that tells the orbits at other epochs too."""
    is_mean: bool = False


def body_about(centre: str, assumed: Body) -> Body:
    """The body whose constants turn a file's states into elements."""
    return Body._from(centre) if centre != assumed.name and centre in _KNOWN else assumed
