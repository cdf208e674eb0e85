"""Time steps on a grid in the price alone, for local volatility."""
