"""A Lévy path's end, its extreme and the time of that extreme, by stick-breaking.

González Cázares and Mijatović, "Simulation of the drawdown and its duration in Lévy models via stick-breaking Gaussian
approximation". The equations and algorithms that these modules cite by number are that paper's.
"""
