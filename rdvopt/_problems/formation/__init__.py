"""Fuel-optimal manoeuvres of several spacecraft under any forces. Hughes, Cooley & Guzman."""
