from . import units
from ._algebra.blocks import Block
from ._algebra.checking import DerivativeCheck, check_derivatives
from ._algebra.model import Model
from ._algebra.parts import Part
from ._algebra.program import Program
from ._epochs import Epoch
from ._errors import InfeasibleError, InputError, ModelError
from ._files.ccsds_out import Track, write_oem
from ._files.fields import FinalOrbit, InitialOrbit, Orbits
from ._files.reading import read_orbits
from ._framework.design import Design
from ._framework.plan import Burn, Check, Optimum, Plan, Record, Table
from ._framework.problem import Problem
from ._framework.search import Search
from ._framework.solution import Solution
from ._framework.starts import GivenBurn
from ._inputs import (
    Acceleration,
    Angle,
    Duration,
    GravitationalParameter,
    Inputs,
    Length,
    Mass,
    Position,
    Range,
    Speed,
    Unit,
    Velocity,
)
from ._missions.burns import Burns
from ._missions.flight.flight import Flight
from ._missions.flight.plan import FlightPlan, FlightSample, ThrustRow
from ._missions.flight.steps import Impulse, Route, Stretch
from ._missions.linear import LinearTransfer
from ._missions.path_limits import Breach, KeepOut, PathLimit
from ._missions.phase.phase import Phase
from ._missions.phase.plan import PhasePlan, PhaseSample
from ._missions.retargeting import retargeted
from ._missions.transfer.plan import FormationPlan
from ._models.bodies import EARTH, JUPITER, MARS, MERCURY, MOON, NEPTUNE, SATURN, SUN, URANUS, VENUS, Body
from ._models.catalog import Catalog
from ._models.cotangential import Cotangential, Manoeuvres, exact_cotangential
from ._models.dogleg import Dogleg, dogleg
from ._models.dynamics import Dynamics, Trajectory
from ._models.elements import Elements
from ._models.forces import Drag, Force, Forces, RadiationPressure, Surroundings
from ._models.impulsive import ImpulsiveTrajectory
from ._models.j2_legs import J2Legs
from ._models.kepler import kepler
from ._models.lambert import lambert, lambert_jacobian, most_revolutions
from ._models.leg_costs import LegCosts, price_legs
from ._models.legs import Leg, LegModel
from ._models.local_frames import local_axes
from ._models.orbits import Orbit
from ._models.relative import RelativeMotion
from ._models.relative_elements import RelativeElements
from ._models.relative_ends import RelativeEllipse, RelativeState
from ._models.safe_orbits import SafeOrbit, closest_approach, closest_approach_bound, safe_family, touching_orbits
from ._models.secular import secular_rates
from ._native.kernel import Kernel, kernel
from ._plots.porkchop import Porkchop, porkchop
from ._problems.campaign.costs import Mission
from ._problems.campaign.plan import CampaignPlan
from ._problems.campaign.problem import Campaign
from ._problems.formation.flyers import Flyer
from ._problems.formation.problem import Formation
from ._problems.low_thrust.problem import LowThrust, LowThrustPlan
from ._problems.relative_transfer.paths import ApproachCone
from ._problems.relative_transfer.plan import RelativeTransferPlan
from ._problems.relative_transfer.problem import RelativeTransfer
from ._problems.rendezvous_orbit.fleet import Spacecraft
from ._problems.rendezvous_orbit.invariant_curve import invariant_curve
from ._problems.rendezvous_orbit.plan import RendezvousOrbitPlan
from ._problems.rendezvous_orbit.problem import RendezvousOrbit
from ._problems.safe_approach.plan import SafeApproachPlan
from ._problems.safe_approach.problem import SafeApproach
from ._problems.sequence.plan import SequencePlan
from ._problems.sequence.pricing import PricedLeg, Visited
from ._problems.sequence.problem import Sequence
from ._problems.sequence.timer import SequenceTimer, Timing
from ._problems.tour.plan import TourPlan
from ._problems.tour.problem import Tour
from ._progress import progress
from ._scenarios import load
from ._solvers.base import Iterate, Outcome, Solver, Start, solver
from ._solvers.cyipopt import Cyipopt
from ._solvers.ipopt import Ipopt
from ._solvers.multistart import Multistart
from ._solvers.nlopt import Nlopt
from ._solvers.scipy import Scipy
from ._solvers.status import Status
from ._studies.compare import compare, plot_convergence
from ._studies.solving import solve
from ._studies.sweep import sweep
from ._studies.trade_offs import pareto, plot_sweep
from ._workers.executors import workers

__version__: str
__all__ = [
    "EARTH",
    "JUPITER",
    "MARS",
    "MERCURY",
    "MOON",
    "NEPTUNE",
    "SATURN",
    "SUN",
    "URANUS",
    "VENUS",
    "Acceleration",
    "Angle",
    "ApproachCone",
    "Block",
    "Body",
    "Breach",
    "Burn",
    "Burns",
    "Campaign",
    "CampaignPlan",
    "Catalog",
    "Check",
    "Cotangential",
    "Cyipopt",
    "DerivativeCheck",
    "Design",
    "Dogleg",
    "Drag",
    "Duration",
    "Dynamics",
    "Elements",
    "Epoch",
    "FinalOrbit",
    "Flight",
    "FlightPlan",
    "FlightSample",
    "Flyer",
    "Force",
    "Forces",
    "Formation",
    "FormationPlan",
    "GivenBurn",
    "GravitationalParameter",
    "Impulse",
    "ImpulsiveTrajectory",
    "InfeasibleError",
    "InitialOrbit",
    "InputError",
    "Inputs",
    "Ipopt",
    "Iterate",
    "J2Legs",
    "KeepOut",
    "Kernel",
    "Leg",
    "LegCosts",
    "LegModel",
    "Length",
    "LinearTransfer",
    "LowThrust",
    "LowThrustPlan",
    "Manoeuvres",
    "Mass",
    "Mission",
    "Model",
    "ModelError",
    "Multistart",
    "Nlopt",
    "Optimum",
    "Orbit",
    "Orbits",
    "Outcome",
    "Part",
    "PathLimit",
    "Phase",
    "PhasePlan",
    "PhaseSample",
    "Plan",
    "Porkchop",
    "Position",
    "PricedLeg",
    "Problem",
    "Program",
    "RadiationPressure",
    "Range",
    "Record",
    "RelativeElements",
    "RelativeEllipse",
    "RelativeMotion",
    "RelativeState",
    "RelativeTransfer",
    "RelativeTransferPlan",
    "RendezvousOrbit",
    "RendezvousOrbitPlan",
    "Route",
    "SafeApproach",
    "SafeApproachPlan",
    "SafeOrbit",
    "Scipy",
    "Search",
    "Sequence",
    "SequencePlan",
    "SequenceTimer",
    "Solution",
    "Solver",
    "Spacecraft",
    "Speed",
    "Start",
    "Status",
    "Stretch",
    "Surroundings",
    "Table",
    "ThrustRow",
    "Timing",
    "Tour",
    "TourPlan",
    "Track",
    "Trajectory",
    "Unit",
    "Velocity",
    "Visited",
    "check_derivatives",
    "closest_approach",
    "closest_approach_bound",
    "compare",
    "dogleg",
    "exact_cotangential",
    "invariant_curve",
    "kepler",
    "kernel",
    "lambert",
    "lambert_jacobian",
    "load",
    "local_axes",
    "most_revolutions",
    "pareto",
    "plot_convergence",
    "plot_sweep",
    "porkchop",
    "price_legs",
    "progress",
    "read_orbits",
    "retargeted",
    "safe_family",
    "secular_rates",
    "solve",
    "solver",
    "sweep",
    "touching_orbits",
    "units",
    "workers",
    "write_oem",
]
