"""The error of the linear leg model on real main-belt asteroids: Table 1 of Huang, Li & Luo, measured again."""

import numpy as np

import rdvopt
from benchmarks.measure import data_file
from rdvopt.units import day

if file := data_file("asteroids/gtoc7_main_belt.csv"):
    belt, random = rdvopt.read_orbits(file, exclude=["0"]), np.random.default_rng(0)
    elements = belt.elements
    shape = elements.eccentricity * np.exp(1j * (elements.raan + elements.argument_of_periapsis))
    plane = elements.inclination * np.exp(1j * elements.raan)
    origins, targets = random.integers(len(belt), size=(2, 2_000_000))
    apart = np.maximum(abs(shape[origins] - shape[targets]), abs(plane[origins] - plane[targets]))
    near = (apart < 0.2) & (origins != targets)
    origins, targets, apart = belt[origins[near]], belt[targets[near]], apart[near]
    departure = random.uniform(0, 3000, len(apart)) * day
    print("         flight (d)   legs   mean error, de and di < 0.2   < 0.1")
    for label, days in [
        ("60 to 300", random.uniform(60, 300, len(apart))),
        *((each, each) for each in (60, 120, 210, 300)),
    ]:
        linear, exact = (
            rdvopt.price_legs(origins, targets, departure, days * day, body="sun", since="MJD 61000", legs=legs).delta_v
            for legs in ("linear", "lambert")
        )
        error, usable = abs(linear / exact - 1), exact < 10_000
        wide, narrow = error[usable].mean(), error[usable & (apart < 0.1)].mean()
        print(f"         {label:>9} {usable.sum():7} {wide:20.1%} {narrow:17.1%}")
