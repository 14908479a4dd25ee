"""Where should a fleet meet? Venigalla & Scheeres (2020)."""
