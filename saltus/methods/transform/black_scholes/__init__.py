"""Formulas that hold only under Black–Scholes: barriers, lookbacks and Americans."""
