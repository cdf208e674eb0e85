"""The part of a risk result that a page shows. It is stored beside a large result, so that no page has to parse that."""

import heapq

from saltus.contracts.books import Portfolio
from saltus.contracts.ledger import Profit
from saltus.contracts.results import Answer
from saltus.contracts.risk_results import RiskResult
from saltus.contracts.risk_tables import trade_profits

MAX_LISTED_TRADES = 200


class RiskOverview(Answer):
    result: RiskResult
    """With only the first failed trades and then the largest others, and no scenario's underlyings."""
    trade_count: int
    failure_count: int
    profits: list[tuple[str, str, Profit]] = []
    """The id, the status and the profit of the trades that made or lost the most."""

    @classmethod
    def of(cls, result: RiskResult) -> "RiskOverview":
        failed = [place for place, row in enumerate(result.trades) if row.error]
        sizes = {
            place: result.rate_of(row.underlying) * abs(row.value.value)
            for place, row in enumerate(result.trades)
            if row.value
        }
        listed = failed[:MAX_LISTED_TRADES] + heapq.nlargest(MAX_LISTED_TRADES, sizes, key=sizes.__getitem__)
        portfolio = Portfolio(trades=[result.snapshot.portfolio.trades[place] for place in listed])
        changes = {
            "trades": [result.trades[place] for place in listed],
            "scenarios": [each.model_copy(update={"by_underlying": {}}) for each in result.scenarios],
            "snapshot": result.snapshot.model_copy(update={"portfolio": portfolio}),
            "explain": result.explain
            and result.explain.model_copy(update={"removed": [], "unpriced": [], "not_explained": []}),
            "overdue": [],
            "departed": {},
        }
        return cls(
            result=result.model_copy(update=changes),
            trade_count=len(result.trades),
            failure_count=len(failed),
            profits=heapq.nlargest(MAX_LISTED_TRADES, trade_profits(result), key=lambda each: abs(each[2].pnl.value)),
        )
