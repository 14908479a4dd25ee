"""The `rdvopt` command. It imports the rest only when there is work, so that `--help` is quick."""

import atexit
import contextlib
import errno
import gc
import logging
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import rdvopt
from rdvopt._cli import examples, options
from rdvopt._errors import InputError, MissingUnitError, some_of

NO_SOLUTION, BAD_INPUT = 1, 2
_SHOWN_OF_A_FILE = 50  # rows of a sweep that is saved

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
    file: options.File,
    solver: options.SolverName = "ipopt",
    changes: options.Changes = None,
    json: options.Json = False,
    plot: options.Plot = None,
    out: options.Out = None,
    modules: options.Modules = None,
    time_limit: options.TimeLimit = None,
    tolerance: Annotated[float | None, typer.Option(metavar="X", help="The solver's tolerance.")] = None,
    max_iterations: Annotated[int | None, typer.Option(metavar="N", help="For each run of the solver.")] = None,
    starts: Annotated[int | None, typer.Option(metavar="N", help="Also solve from N random starts.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For --starts.")] = 0,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solver's own log.")] = False,
    resume: Annotated[Path | None, typer.Option(metavar="RESULT", help="Start from an earlier result.json.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes. By default, all cores.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, for a campaign.")] = None,
) -> None:
    """Solve a scenario, and print the plan."""
    from rdvopt._framework.folder import prepare

    if json and verbose:
        raise InputError("--json prints one JSON object and nothing else: leave out --verbose.")
    problem = options.problem_in(file, changes, modules, plot)
    given = {"tolerance": tolerance, "max_iterations": max_iterations, "time_limit": time_limit, "verbose": verbose}
    chosen = rdvopt.solver(solver, **{name: value for name, value in given.items() if value is not None})
    if starts is not None:
        chosen = rdvopt.Multistart(chosen, starts=starts, seed=seed)
    if out:
        prepare(problem, out)
    earlier = _stored(resume) if resume else None
    with options.working_on(file, quietly=json), rdvopt.workers(scheduler or workers):
        solution = problem.solve(chosen, **{"start": earlier} if earlier else {})
    _present(solution, json, plot, out)


@app.command()
def show(
    file: Annotated[Path, typer.Argument(metavar="RESULT", help="A result in JSON, or its folder.")],
    plot: options.Plot = None,
    out: options.Out = None,
    modules: options.Modules = None,
) -> None:
    """Print or draw a stored result."""
    options.load_modules(modules)
    _present(_stored(file), False, plot, out)


def _stored(file: Path) -> Any:
    from rdvopt._files.text import read_text

    text = read_text(file / "result.json" if file.is_dir() else file)
    with options.working_on(file):
        return rdvopt.Solution.from_json(text)


def _present(solution: Any, json: bool, plot: Path | None, out: Path | None) -> None:
    """Saved first, since printing ends the command if a pipe is closed; and printed even if saving fails."""
    try:
        if out:
            with contextlib.redirect_stdout(sys.stderr):
                written = solution.save(out)
        if plot and solution.status.usable:
            solution.plot(plot)
    finally:
        print(solution.to_json() if json else solution, flush=True)
    if out:
        print(f"Wrote {some_of((path.name for path in written), 12)} in {out}", file=sys.stderr)
    if not solution.status.usable:
        raise typer.Exit(NO_SOLUTION)


@app.command()
def check(file: options.File, changes: options.Changes = None, modules: options.Modules = None) -> None:
    """Validate a scenario, and show how its files are read."""
    from rdvopt._framework.summary import printable
    from rdvopt._models.provenance import provenance_in, warnings_of

    problem = options.problem_in(file, changes, modules)
    lines, provenance = [f"{file}: a valid {problem._name} scenario."], provenance_in(problem)
    for path, format, columns in dict.fromkeys(each[:3] for each in provenance):
        width = max((len(heading) for heading, _ in columns), default=0)
        lines += ["", f"{path} ({format})", *(f"  {heading:<{width}}  {reading}" for heading, reading in columns)]
    for warning in warnings_of(provenance):
        lines += ["", f"warning: {warning}"]
    print("\n".join(map(printable, lines)))


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Left out, the examples are listed.")] = None,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
) -> None:
    """List the examples, or write one to start from."""
    if name is None:
        print("\n".join(f"{each:18}{about}" for each, about in examples.descriptions().items()))
        print("\nWrite one here with: rdvopt example NAME")
        return
    scenario, *others = written = examples.write(name.removesuffix(".toml"), folder)
    code = "".join(f" --load {path}" for path in others if path.suffix == ".py")
    print(f"Wrote {', '.join(map(str, written))}. Solve it with: rdvopt solve {scenario}{code}")


@app.command()
def compare(
    file: options.File,
    solvers: Annotated[
        list[str] | None, typer.Option("--solver", metavar="NAME", help="Each to run; by default all.")
    ] = None,
    changes: options.Changes = None,
    plot: options.Plot = None,
    modules: options.Modules = None,
    time_limit: options.TimeLimit = 120,
) -> None:
    """Solve a scenario with every solver, from the same start."""
    problem = options.problem_in(file, changes, modules, plot)
    with options.working_on(file):
        table = rdvopt.compare(problem, solvers, time_limit=time_limit)
    try:
        if plot:
            rdvopt.plot_convergence(table, plot)
    finally:
        _print_table(table.rename(columns={"time": "time (s)"}), {"violation": ".1e", "time (s)": ".3g"})


@app.command()
def sweep(
    file: options.File,
    vary: Annotated[
        list[str],
        typer.Option(metavar="FIELD=VALUES", help='A list a,b,c or a range "1 h:3 h:5". Several make a grid.'),
    ],
    together: Annotated[bool, typer.Option("--zip", help="Pair the fields' values up, instead of a grid.")] = False,
    outputs: Annotated[list[str] | None, typer.Option("--output", metavar="NAME", help="A further column.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Save each case there; run again to finish.")] = None,
    plot: options.Plot = None,
    workers: Annotated[int, typer.Option(metavar="N", help="Local processes.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    solver: options.SolverName = "ipopt",
    changes: options.Changes = None,
    modules: options.Modules = None,
    time_limit: options.TimeLimit = None,
) -> None:
    """Solve a scenario over many values of its fields."""
    problem, axes = options.problem_in(file, changes, modules, plot), dict(map(options.read_variation, vary))
    if len(axes) < len(vary):
        raise InputError("--vary names one field twice. Give all its values at once, as in FIELD=a,b,c.")
    for field, values in axes.items():
        typed = values if isinstance(values, list) else [values[0]]  # a range's values are all of one kind
        for value in [each for each in typed if not isinstance(each, str)][:1]:
            _refuse_a_missing_unit(file, changes, field, value)
    if together and len(set(map(len, axes.values()))) > 1:
        raise InputError("--zip needs the same number of values for each field.")
    cases = [dict(zip(axes, each, strict=True)) for each in zip(*axes.values(), strict=True)] if together else axes
    with options.working_on(file):
        chosen = rdvopt.solver(solver, time_limit=time_limit)
        table = rdvopt.sweep(problem, cases, scheduler or workers, solver=chosen, outputs=outputs or (), out=out)
    shown = table.head(_SHOWN_OF_A_FILE) if out else table
    try:
        if plot:
            rdvopt.plot_sweep(table, plot)
    finally:
        _print_table(shown.drop(columns=["evaluations", "solve_time"], errors="ignore"), {})
    if len(shown) < len(table):
        print(f"\nThese are the first {len(shown)} cases. All {len(table):,} are in {out}.")
    tally = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    print(f"\n{tally}. Numbers are in SI.")
    if not any(rdvopt.Status(status).usable for status in table["status"]):
        raise typer.Exit(NO_SOLUTION)


def _refuse_a_missing_unit(file: Path, changes: list[str] | None, field: str, value: Any) -> None:
    """Python takes a bare number for SI, but a command line is held to a file's rule."""
    try:
        rdvopt.load(file, dict(map(options.read_change, changes or [])) | {field: value})
    except MissingUnitError:
        raise
    except InputError:
        pass


def _print_table(table: Any, formats: dict[str, str]) -> None:
    """Messages go below it, and only for rows that are not optimal."""
    from rdvopt._framework.plan import Table
    from rdvopt._framework.summary import table_lines

    def text(column: str, value: Any) -> str | None:
        return (
            None
            if value is None or value != value
            else format(value, formats.get(column, ".9g" if isinstance(value, float) else ""))
        )

    columns = {column: [text(column, value) for value in table[column]] for column in table if column != "message"}
    print("\n".join(table_lines(Table.of("", columns))))
    troubled = table[table["status"] != "optimal"]
    notes = [(text("", row.iloc[0]) or "", row["message"]) for _, row in troubled.iterrows()]
    print("".join(f"\n{name}: {message}" for name, message in notes), end="\n" * bool(notes))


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
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)  # collecting during the imports, and again at exit, is a fifth of a short run
    atexit.register(gc.freeze)
    try:
        try:
            app(prog_name="rdvopt")
        finally:
            with contextlib.suppress(BrokenPipeError):
                sys.stdout.flush()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        print(f"error: cannot write {error.filename or 'the output'}: {error.strerror}.", file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        sys.exit(BAD_INPUT)
    finally:
        gc.set_threshold(*thresholds)
