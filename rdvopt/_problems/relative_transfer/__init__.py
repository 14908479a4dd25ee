"""Minimum-fuel and minimum-time transfers near an orbit. Pontani (2015)."""
