"""Values found on a grid of log prices, by stepping from date to date."""
