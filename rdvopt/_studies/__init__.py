"""Many solves of one problem: solver comparisons, sweeps and fronts."""
