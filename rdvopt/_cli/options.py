"""The options that commands share, and what they stand for."""

import contextlib
import functools
import importlib
import importlib.util
import re
import sys
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import rdvopt
from rdvopt._errors import InputError

File = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in TOML.")]
SolverName = Annotated[
    str, typer.Option(metavar="NAME", help="ipopt, cyipopt, nlopt, nlopt:ALGORITHM, scipy or scipy:METHOD.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="FIELD=VALUE", help='Change a field, as in --set "fleet.0.budget=600 m/s".'),
]
Modules = Annotated[
    list[str] | None,
    typer.Option("--load", metavar="MODULE", help="Import a module or a .py file with your own classes."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Save the figure (.png, .svg, .pdf).")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the result, tables, figure and CCSDS files there.")
]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="For a solve; then the best so far is taken.")]

_MOST_VALUES = 1_000_000


def problem_in(file: Path, changes: list[str] | None, modules: list[str] | None, plot: Path | None = None) -> Any:
    """Also refuses a figure's name now, and not after a long solve."""
    if plot:
        from rdvopt._plots.figures import require_figure_file

        require_figure_file(plot)
    load_modules(modules)
    return rdvopt.load(file, dict(map(read_change, changes or [])))


def load_modules(modules: list[str] | None) -> None:
    for name in modules or []:
        try:
            with contextlib.redirect_stdout(sys.stderr):
                _import(name)
        except Exception as error:
            raise InputError(f"--load {name}: {type(error).__name__}: {error}") from None


def _import(name: str) -> None:
    if not name.endswith(".py"):
        sys.path.append(str(Path.cwd()))
        importlib.import_module(name)
        return
    path = Path(name).resolve(strict=True)
    sys.path.append(str(path.parent))
    taken = path.stem in sys.modules or path.stem in sys.stdlib_module_names
    spec = importlib.util.spec_from_file_location(f"{path.stem}_" if taken else path.stem, path)
    if spec is None or spec.loader is None:
        raise InputError(f"{path} is not a Python file.")
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)


def read_change(change: str, flag: str = "--set") -> tuple[str, Any]:
    """A value is TOML, or else text, so that a quantity needs no quotes of its own."""
    field, equals, text = (part.strip() for part in change.partition("="))
    if not (field and equals):
        raise InputError(f"{flag} {change}: write it as FIELD=VALUE, as in {flag} criterion=max.")
    with contextlib.suppress(OSError):
        if field.endswith(".file") and Path(text).is_file():
            return field, str(Path(text).resolve())  # typed here, so not relative to the scenario
    return field, _value(text)


def read_variation(variation: str) -> tuple[str, Sequence[Any]]:
    """`FIELD=a,b,c`, `FIELD=first:last:count`, or a TOML list."""
    field, given = read_change(variation, "--vary")
    if isinstance(given, list):
        return field, given
    text = variation.partition("=")[2]
    span, _, last_part = text.rpartition(":")
    if not (last_part.strip().isdecimal() and (between := _between_quantities(span) or _between_dates(span))):
        return field, [_value(each.strip()) for each in re.split(r",(?![^\[]*\])", text)]  # not inside a vector
    if not 2 <= (count := int(last_part)) <= _MOST_VALUES:
        raise InputError(f"--vary {variation}: the count of a range must be from 2 to {_MOST_VALUES:,}.")
    return field, _Range(between, count)


class _Range(Sequence[Any]):
    """Its values are worked out when they are asked for, so that too large a sweep is refused at once."""

    def __init__(self, between: Callable[[float], Any], count: int) -> None:
        self._between, self._count = between, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, place: Any) -> Any:
        return self._between(range(self._count)[place] / (self._count - 1))


def _between_quantities(span: str) -> Callable[[float], Any] | None:
    """For `first:last`, the value at a share of the way."""
    from rdvopt import _units as units

    ends = span.split(":")
    parts = [part for end in ends if (part := units.QUANTITY.fullmatch(units.plain_text(end.strip())))]
    if len(ends) != 2 or sum(bool(part["number"]) and not part["unit"].startswith("-") for part in parts) != 2:
        return None
    (first, own), (last, unit) = ((units.read_number(part["number"]), part["unit"]) for part in parts)
    if own and own != unit:
        first = units.to_si(ends[0], unit or "m/m") / units.to_si(f"1 {unit}", unit)
    return lambda share: _value(f"{first + (last - first) * share:.15g} {unit}".strip())


def _between_dates(span: str) -> Callable[[float], Any] | None:
    for colon in re.finditer(":", span):  # a time of day has colons too
        with contextlib.suppress(InputError):
            first, last = rdvopt.Epoch(span[: colon.start()]), rdvopt.Epoch(span[colon.end() :])
            if first.dated and last.dated:
                return functools.partial(_date_between, first, last)
    return None


def _date_between(first: Any, last: Any, share: float) -> str:
    return str(first + share * (last - first))


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


@contextlib.contextmanager
def working_on(file: Path, quietly: bool = False) -> Iterator[None]:
    """Shows progress, names the file in any refusal, and if `quietly` keeps a user's prints off standard output."""
    try:
        with rdvopt.progress(), contextlib.redirect_stdout(sys.stderr if quietly else sys.stdout):
            yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
