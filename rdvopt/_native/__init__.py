"""Native speed: CasADi formulas and plain loops, compiled through Numba and cached on disk."""
