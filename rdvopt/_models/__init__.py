"""The physics, which knows no solver."""
