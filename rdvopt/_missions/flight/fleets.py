"""Flights whose transfers are planned together."""

import functools
import math
from dataclasses import replace

import numpy as np

from rdvopt._algebra.model import Model, the_piece
from rdvopt._framework.plan import Optimum
from rdvopt._missions.courses import GivenState
from rdvopt._missions.flight.flight import Flight
from rdvopt._missions.flight.piece import Flights
from rdvopt._missions.flight.restrictions import restrictions_on
from rdvopt._missions.flight.statement import Point, Statement
from rdvopt._missions.flight.transfers import segment_of
from rdvopt._missions.transfer.fleet import Fleet
from rdvopt._missions.transfer.transcription import Transcription
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._native.symbols import dense


class FleetFlight(Flight):
    """One that has made its fleet's transfer. It claims no name, so a variable may be called as its spacecraft is."""

    def __init__(self, model: Model, fleet: Fleet, design: Transcription, index: int, seed: Transfer) -> None:
        self._model, self._name = model, seed.name
        self._exhaust_velocity = seed.engine.exhaust_velocity if seed.engine else None
        state = model["injection"] if fleet.rules.has_free_injection else dense(seed.start)
        start = Point(dense(0.0), state, dense(seed.engine.mass if seed.engine else 1.0))
        origin = GivenState("its start", state, seed.start)
        own = Statement(seed.name, fleet.dynamics, seed.span, origin, start, bool(seed.engine), is_in_a_fleet=True)
        self._begin(the_piece(model, Flights), own)

        def solved(values: Optimum) -> Transfer:
            return fleet.solved(values, is_amended=True)[index]

        burns, cost = (model[f"{seed.name}.time"], model[f"{seed.name}.burns"]), model["delta_v"][index]
        exhaust = self._exhaust_velocity or math.inf
        segment = segment_of(self._next("transfer"), "", start, seed, 0.0, *burns, cost, exhaust, solved)
        segment = replace(segment, runs=tuple(each for each in design.runs if each.one == index))
        self._add_transfer(segment, cost, GivenState("its target", dense(seed.target), seed.target), np.zeros(3))
        fleet.restricted_by[index] = functools.partial(restrictions_on, index, own, segment, fleet.rules)


def fly_together(model: Model, fleet: Fleet, design: Transcription) -> list[Flight]:
    """Write a fleet's transfers. Each spacecraft is then a flight that can be told more."""
    fleet.write(model, design)
    return [FleetFlight(model, fleet, design, index, seed) for index, seed in enumerate(fleet.seeds(design))]
