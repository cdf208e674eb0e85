"""Fourier recursion under a Lévy model, from each date to the one before."""
