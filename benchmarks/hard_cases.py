"""The whole command on the cases that once gave wrong answers, against importing the libraries."""

from benchmarks.measure import EXAMPLES, start_ups

for scenario in sorted((EXAMPLES.parent / "tests" / "cases" / "trust").glob("*.toml")):
    start_ups(scenario, 5)
