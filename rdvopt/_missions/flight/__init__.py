"""A spacecraft in a model: it coasts, burns, thrusts and meets others."""
