"""From paths and a payoff to samples of the price and its Greeks."""
