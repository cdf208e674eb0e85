"""Exact steps of Heston, Bates and SVCJ."""
