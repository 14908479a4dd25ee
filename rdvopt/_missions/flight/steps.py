"""What a flight's calls give back, for a user's constraints."""

from dataclasses import dataclass, field

from rdvopt._arrays import Expression
from rdvopt._missions.flight import statement


@dataclass(frozen=True, eq=False)
class Impulse:
    """A burn of a `Flight`, as expressions in SI.

    Attributes:
        time: From the start of the window.
        delta_v: In inertial axes.
        size: Its length.
    """

    time: Expression
    delta_v: Expression
    size: Expression


@dataclass(frozen=True, eq=False)
class Stretch:
    """A coast or a thrust of a `Flight`, as expressions in seconds.

    Attributes:
        start: From the start of the window.
        end: Likewise.
        duration: How long it lasts.
    """

    start: Expression
    end: Expression
    duration: Expression
    _segment: statement.Segment = field(repr=False)


@dataclass(frozen=True, eq=False)
class Route(Stretch):
    """A transfer of a `Flight`: a `Stretch` with burns. How many there are may differ from one design to the next.

    Attributes:
        times: A column, from the start of the window.
        delta_v: A row for each burn, in inertial axes.
        sizes: A column of their lengths.
    """

    times: Expression
    delta_v: Expression
    sizes: Expression
