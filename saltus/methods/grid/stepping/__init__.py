"""Grids that take small time steps: one machine, with a stepper for each kind of model."""
