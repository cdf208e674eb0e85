"""Today's market: dates as years, forwards, discount factors, past closes, and how each Greek moves them."""

from saltus.market.market import TODAY, Market

__all__ = ["TODAY", "Market"]
