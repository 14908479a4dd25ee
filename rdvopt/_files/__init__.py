"""Readers of the files that hold orbits."""
