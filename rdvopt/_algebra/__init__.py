"""Model -> Program: named algebra, and the scaled nonlinear program that solvers see."""
