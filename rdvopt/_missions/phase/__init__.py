"""Any differential equation with controls, as a part of a model."""
