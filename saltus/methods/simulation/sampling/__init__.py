"""Blocks of paths, and what a payoff makes of them."""
