"""Multilevel Monte Carlo, for what is watched all the time: by stick-breaking, or on ever more time steps."""
