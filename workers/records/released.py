"""Formats 1 and 2 escrowed every cash dividend, and had no field to say so."""

from typing import Any


def keep_escrowed(request: dict[str, Any]) -> bool:
    """Says so in each market with dividends that a released request holds, and returns whether there was any."""
    underlyings, earlier = request.get("underlyings"), request.get("explain_since")
    all_marks = [request, *(underlyings.values() if isinstance(underlyings, dict) else ())]
    markets = [marks["market"] for marks in all_marks if (marks.get("market") or {}).get("dividends")]
    for market in markets:
        market["dividend_model"] = "escrowed"
    return (isinstance(earlier, dict) and keep_escrowed(earlier)) or bool(markets)
