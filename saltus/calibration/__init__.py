"""Fitting a model to option quotes: least squares in implied volatility, with analytic gradients."""
