"""From a problem and a design to a program, sharing the built model where the problem allows that."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Any

from rdvopt._algebra.contents import Contents
from rdvopt._algebra.functions import Functions
from rdvopt._algebra.model import Designer, formulated
from rdvopt._algebra.pieces import Piece
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._framework.design import Posing, Question

_MODELS_KEPT = 16


class _Built(threading.local):
    """Recently built models. Each thread has its own, since a model's functions share their arrays."""

    def __init__(self) -> None:
        self.models: OrderedDict[Hashable, tuple[Question, ScaledProgram]] = OrderedDict()


_built = _Built()


def program_for(problem: Question, design: Any = None, designer: Designer = lambda name, part: None) -> ScaledProgram:
    key, parameters = problem._sharing(design) or (id(problem) if design is None else None, {})
    if key in _built.models:
        _built.models.move_to_end(key)
        builder, program = _built.models[key]
        return program.copy() if builder is problem and design is None else ScaledProgram(program.functions, parameters)
    program = ScaledProgram(Functions(formulated(problem, design, designer)), parameters)
    if key is not None and all(each is None for each in part_designs(program.functions.contents).values()):
        _built.models[key] = problem, program.copy()  # holding the problem keeps its id from being used again
        if len(_built.models) > _MODELS_KEPT:
            _built.models.popitem(last=False)
    return program


def program_as_posed(problem: Question, posing: Posing) -> ScaledProgram:
    return program_for(problem, posing.design, lambda name, part: posing.parts.get(name))


def part_designs(contents: Contents) -> dict[str, Any]:
    designs: dict[str, Any] = {key: piece.design for key, piece in contents.pieces.items()}
    for name, part in contents.parts.items():
        designs |= {name: part.design} | {f"{name}.{key}": each for key, each in part_designs(part.contents).items()}
    return designs


def pieces_in(contents: Contents, prefix: str = "") -> Iterator[tuple[str, Piece]]:
    """Each with the prefix of the model that holds it."""
    yield from ((prefix, piece) for piece in contents.pieces.values())
    for name, part in contents.parts.items():
        yield from pieces_in(part.contents, f"{prefix}{name}.")
