"""To and from Pyomo, by translating expressions, so that neither way needs a compiled solver interface."""
