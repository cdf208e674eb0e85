"""Multilevel simulation of continuous schedules and of drawdown, on sticks or on time steps."""
