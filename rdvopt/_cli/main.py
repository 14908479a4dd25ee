"""The `rdvopt` command. It imports the rest only when there is work, so that `--help` is quick."""

import contextlib
import logging
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import rdvopt
from rdvopt._errors import InputError

NO_SOLUTION, BAD_INPUT = 1, 2

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rdvopt {rdvopt.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Optimise spacecraft rendezvous.

    Exit codes: 0 optimal or feasible, 1 no solution, 2 bad input.
    """


@app.command()
def solve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in TOML.")],
    solver: Annotated[
        str, typer.Option(metavar="NAME", help="ipopt, cyipopt, nlopt, nlopt:ALGORITHM, scipy or scipy:METHOD.")
    ] = "ipopt",
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="FIELD=VALUE", help='Change a field, as in --set "fleet.0.budget=600 m/s".'),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the figure (.png, .svg, .pdf).")] = None,
    tolerance: Annotated[float | None, typer.Option(metavar="X", help="The solver's tolerance.")] = None,
    max_iterations: Annotated[int | None, typer.Option(metavar="N", help="For each run of the solver.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="Then take the best so far.")] = None,
    starts: Annotated[int | None, typer.Option(metavar="N", help="Also solve from N random starts.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For --starts.")] = 0,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solver's own log.")] = False,
) -> None:
    """Solve a scenario, and print the plan."""
    if json and verbose:
        raise InputError("--json prints one JSON object and nothing else: leave out --verbose.")
    options = {"tolerance": tolerance, "max_iterations": max_iterations, "time_limit": time_limit, "verbose": verbose}
    chosen = rdvopt.solver(solver, **{name: value for name, value in options.items() if value is not None})
    if starts is not None:
        chosen = rdvopt.Multistart(chosen, starts=starts, seed=seed)
    if plot:
        from rdvopt._plots.figures import require_figure_file

        require_figure_file(plot)
    problem = rdvopt.load(file, dict(map(_read_change, changes or [])))
    with _about(file), contextlib.redirect_stdout(sys.stderr if json else sys.stdout), rdvopt.progress():
        solution = problem.solve(chosen)
    print(solution.to_json() if json else solution)
    if not solution.status.usable:
        raise typer.Exit(NO_SOLUTION)
    if plot:
        solution.plot(plot)


def _read_change(change: str) -> tuple[str, Any]:
    """A value is TOML, or else text, so that a quantity needs no quotes of its own."""
    field, equals, text = (part.strip() for part in change.partition("="))
    if not (field and equals):
        raise InputError(f"--set {change}: write it as FIELD=VALUE, as in --set criterion=max.")
    if field.endswith(".file") and Path(text).is_file():
        return field, str(Path(text).resolve())  # typed here, so not relative to the scenario
    try:
        return field, tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return field, text


@contextlib.contextmanager
def _about(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


class _FirstCompilation(logging.Handler):
    """Says once why this run is slower than the next will be."""

    def emit(self, record: logging.LogRecord) -> None:
        print("Compiling native code for this machine; later runs load it from the cache.", file=sys.stderr)
        logging.getLogger(record.name).removeHandler(self)


def main() -> None:
    native = logging.getLogger("rdvopt.native")
    native.setLevel(logging.INFO)
    native.addHandler(_FirstCompilation())
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to fail
    try:
        app(prog_name="rdvopt")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
