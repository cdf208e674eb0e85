"""The minimum-variance delta, from the prices after each move that the next instant may bring."""
