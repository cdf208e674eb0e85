"""A request with all that it names written in, so that later edits cannot reach its run."""

from collections.abc import Callable
from datetime import date
from typing import Any

from redis import Redis

from saltus.contracts.calibration import CalibrationRequest, Chain
from saltus.contracts.results import Notice
from saltus.contracts.risk import EarlierRun, Marks, Portfolio, RiskRequest
from saltus.contracts.risk_results import RiskResult
from saltus.errors import refusal
from workers.job_record import read_job
from workers.record_store import RecordStore

_SAME_SPOT = 0.005  # relative


class Snapshots:
    def __init__(self, client: Redis, on_read: Callable[[int], None] = lambda size: None) -> None:
        """`on_read` is told the size in bytes of each thing that is about to be parsed."""
        self._client = client
        self._on_read = on_read
        self._records = RecordStore(client, on_read)

    def of_risk(self, request: RiskRequest, today: date) -> RiskRequest:
        """Returns the request with its stored trades, its marks and any earlier run. With stored marks, it is dated."""
        portfolio, notices, earlier = request.portfolio, request.notices, request.explain_since
        if isinstance(portfolio, str):
            stored = self._records.read_many("portfolios", [portfolio]).get(portfolio)
            if stored is None:
                raise refusal("portfolio", f"No portfolio is stored as {portfolio!r}: store it, or give its trades")
            portfolio, notices = Portfolio.model_validate_json(stored.body), [*notices, *stored.warnings]
        if isinstance(earlier, str):
            earlier = self._earlier_run(earlier)

        named = {
            trade.underlying for book in (portfolio, earlier and earlier.portfolio) if book for trade in book.trades
        }
        named |= {shock.underlying for scenario in request.scenarios for shock in scenario.shocks if shock.underlying}
        marks = self._marks(sorted(named - request.underlyings.keys()))
        changes = {
            "portfolio": portfolio,
            "underlyings": marks | request.underlyings,
            "date": request.date or (today if marks else None),
            "explain_since": earlier,
            "notices": notices,
        }
        return request.model_copy(update=changes)

    def _marks(self, names: list[str]) -> dict[str, Marks]:
        stored = self._records.read_many("underlyings", names)
        return {name: Marks.model_validate_json(each.body) for name, each in stored.items()}

    def _earlier_run(self, job_id: str) -> EarlierRun:
        if job_id == "previous":
            raise refusal("explain_since", "Only a schedule has a previous run: give a risk job's id")
        job = read_job(self._client, job_id)
        if job is None:
            raise refusal("explain_since", "There is no such job. It may have been forgotten: give a later one's id")
        if job.kind != "risk" or job.result is None:
            raise refusal("explain_since", f"That {job.kind} job is {job.status}: give a risk job that has succeeded")
        self._on_read(job.result.size)
        return RiskResult.model_validate_json(job.result.read(self._client)).as_earlier_run(job_id)

    def of_calibration(self, request: CalibrationRequest, today: date | None = None) -> CalibrationRequest:
        """Returns the request with its stored chain, and with the spot and the date that its market leaves to that."""
        market, quotes, notices = request.market, request.quotes, request.notices
        filled: dict[str, Any] = {"valuation_date": market.valuation_date or today}
        if isinstance(quotes, str):
            stored = self._records.read_many("chains", [quotes]).get(quotes)
            if stored is None:
                raise refusal("quotes", f"No chain is stored as {quotes!r}: store it, or give its quotes")
            chain = Chain.model_validate_json(stored.body)
            quotes, notices = chain.quotes, [*notices, *stored.warnings, *_disagreements(request, chain)]
            filled = {
                "spot": market.spot or chain.spot,
                "valuation_date": market.valuation_date or chain.valuation_date or today,
            }
        return request.model_copy(
            update={"quotes": quotes, "market": market.model_copy(update=filled), "notices": notices}
        )


def _disagreements(request: CalibrationRequest, chain: Chain) -> list[Notice]:
    market, found = request.market, []
    if market.spot and chain.spot and abs(market.spot / chain.spot - 1) > _SAME_SPOT:
        found.append(("spot", market.spot, chain.spot))
    if market.valuation_date and chain.valuation_date and market.valuation_date != chain.valuation_date:
        found.append(("valuation_date", market.valuation_date, chain.valuation_date))  # type: ignore[arg-type]
    return [
        Notice(
            code="chain_differs",
            message=f"The market's {name} {ours} was used, but the chain's is {theirs}: remove it to use that.",
        )
        for name, ours, theirs in found
    ]
