"""When to visit targets in a given order. Huang, Li & Luo."""
