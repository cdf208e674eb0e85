"""Time steps on a grid in the price and the variance, for Heston, Bates and SVCJ."""
