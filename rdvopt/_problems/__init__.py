"""A package for each problem."""
