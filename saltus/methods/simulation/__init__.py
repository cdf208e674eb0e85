"""Simulation from date to date: samplers, estimators and variance reduction."""
