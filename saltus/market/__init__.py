"""Today's market: dates as years, forwards, discount factors, past closes, and how each Greek moves them."""

from saltus.market.dividends import TODAY
from saltus.market.market import Market

__all__ = ["TODAY", "Market"]
