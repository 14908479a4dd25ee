"""IPOPT's options, for both ways of calling it: those that rdvopt sets, and a trial of the user's own."""

import contextlib
import io
import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._errors import InputError
from rdvopt._solvers.base import Solver, Start

Options = Mapping[str, Any]
# Solves a tiny program with some options. It returns None if IPOPT took them, and otherwise any reason that it has.
Trial = Callable[[Options], str | None]

_ALWAYS = {"sb": "yes", "option_file_name": ""}  # by default IPOPT obeys any ipopt.opt in the working folder
_TIGHT = 1e-5  # of a bound's size: a warm start's push into a narrower range would be lost to rounding
_NOISY_STEP = 1e-5
_ERRORS_ONLY = 1
_accepted: set[tuple[Trial, str]] = set()
_listening = threading.Lock()


def ipopt_options(solver: Solver, program: ScaledProgram, start: Start) -> dict[str, Any]:
    kinked = any(program.functions.stages)
    options: dict[str, Any] = _ALWAYS | {
        "tol": solver.tolerance,
        "constr_viol_tol": solver.tolerance,
        "acceptable_tol": solver.tolerance * 100,
        "max_iter": int(solver.max_iterations or (200 if kinked else 3000)),
        "print_level": 5 if solver.verbose else 0,
        "bound_relax_factor": 0.0,  # a formula may be undefined just outside a bound
    }
    if kinked != bool(start.attempt % 2):
        # The filter accepts steps that zigzag across a rounded kink for ever, where a penalty function does not.
        options |= {"line_search_method": "penalty", "watchdog_shortened_iter_trigger": 0}
    if program.functions.contents.has_level_valleys and not start.attempt:
        options |= {"acceptable_tol": 1e-4, "acceptable_iter": 4, "acceptable_obj_change_tol": 1e-10}
        options |= {"acceptable_constr_viol_tol": solver.tolerance, "acceptable_compl_inf_tol": 10 * solver.tolerance}
    if program.equalities > np.count_nonzero(program.lower < program.upper):
        options["bound_relax_factor"] = 1e-8  # IPOPT then frees the fixed variables, and crashes if they have no room
    elif start.attempt and program.equalities == np.count_nonzero(program.lower < program.upper):
        options["dependency_detector"] = "mumps"  # IPOPT ignores the objective, though an equality may be redundant
    if start.warm:
        options |= {"mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6, "bound_mult_init_method": "mu-based"}
    if start.warm and not kinked:  # by default IPOPT throws away large first multipliers, which here are the true ones
        options["constr_mult_init_max"] = 1e10
    if start.multipliers is not None:
        pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
        options |= {"warm_start_init_point": "yes", "mu_init": 1e-8} | {f"warm_start_{each}": 1e-9 for each in pushes}
    if program.resolution > 1e-13:  # IPOPT would search for ever along steps that are lost to rounding
        options |= {"tiny_step_tol": 16 * program.resolution, "acceptable_tol": program.resolution**0.5}
        options["max_iter"] = int(solver.max_iterations or 300)
    if program.functions.accuracy:  # a line search cannot tell such steps from a block's noise
        options["tiny_step_tol"] = max(_NOISY_STEP, options.get("tiny_step_tol", 0))
    if program.narrowest < _TIGHT:
        # A start left on its bound gets an infinite multiplier, on which the linear solver crashes.
        options |= {"bound_frac": 0.1, "warm_start_bound_frac": 0.1}
    return options | given_options(solver)


def given_options(solver: Solver) -> dict[str, Any]:
    """The user's own, with NumPy's numbers as Python's. None leaves an option alone."""
    given = {name: value for name, value in solver.options.items() if value is not None}
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}


def has_own_limit(solver: Solver) -> bool:
    """At the default limit, another attempt with the other line search is worth making."""
    return bool(solver.max_iterations) or any(option.startswith("max_") for option in solver.options)


def require_accepted(solver: Solver, trial: Trial) -> None:
    """Refuse options by name. IPOPT finds some faults, such as a missing linear solver, only once it runs."""
    options = given_options(solver)
    if not options or (trial, repr(options)) in _accepted:
        return
    if reason := _objection(trial, options):
        # Fewest first, since one option may need another, as an HSL solver needs its library's name.
        for name in list(options):
            others = {key: value for key, value in options.items() if key != name}
            if others and (remaining := _objection(trial, others)):
                options, reason = others, remaining
        named = " with ".join(f"{name} = {value!r}" for name, value in options.items())
        raise InputError(f"IPOPT cannot take the option {named}: {reason}")
    _accepted.add((trial, repr(options)))


def _objection(trial: Trial, options: Options) -> str | None:
    with _printed() as log:
        reason = trial(_ALWAYS | {"print_level": _ERRORS_ONLY} | dict(options))
    if reason is None:
        return None
    return reason or _gist(log.getvalue()) or "it gives no reason."


def _gist(log: str) -> str:
    """IPOPT's complaint on one line, without its source files and its page of documentation."""
    if "DYNAMIC_LIBRARY_FAILURE" in log:
        library = log.partition("Exception message:")[2].strip().partition("\n")[0]
        return f"this build of IPOPT lacks the library for it ({library}). Leave it out, or use your own with cyipopt."
    complaint = (log.partition("Exception message:")[2] or log).strip().partition("\n")[0]
    complaint = re.sub(r"\s*(Please check|Check) the .*", "", complaint)
    if choices := re.findall(r"^\t(\S+) \(", log, re.MULTILINE):
        return f"{complaint} Choose from {', '.join(choices)}."
    if limits := re.search(r"^(\S+ <=?) \(.*\) (<=? \S+)", log, re.MULTILINE):
        return f"{complaint} It needs {limits[1]} value {limits[2]}."
    return complaint


@contextlib.contextmanager
def _printed() -> Iterator[io.StringIO]:
    """Holds, once the block has ended, what was printed within it: CasADi prints through Python, cyipopt from C."""
    log = io.StringIO()
    with _listening, tempfile.TemporaryFile() as file, contextlib.redirect_stdout(log):
        terminal = os.dup(1)
        os.dup2(file.fileno(), 1)
        try:
            yield log
        finally:
            os.dup2(terminal, 1)
            os.close(terminal)
            file.seek(0)
            log.write(file.read().decode(errors="replace"))
