"""Passively safe approaches into a safe orbit. Peters & Noomen (2021)."""
