"""Writes the stored records that a request names into it, so that later edits cannot reach its run."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from operator import is_
from typing import Any, NamedTuple

from saltus.contracts.base import Contract
from saltus.contracts.baskets import FromHistory
from saltus.contracts.books import Marks, Portfolio
from saltus.contracts.calibration import CalibrationRequest, Chain, QuotedMarket
from saltus.contracts.ledger import EarlierRun
from saltus.contracts.market import Curve
from saltus.contracts.prices import PricesRequest
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Notice, by_code
from saltus.contracts.risk import RiskRequest
from saltus.contracts.risk_results import RiskResult
from saltus.errors import refusal
from saltus.market import Market
from saltus.market.later import moved_on
from saltus.market.past import with_closes_from
from saltus.planning.book import as_of_its_day, with_prices_read
from saltus.planning.calibration import implies_forwards
from saltus.planning.earlier import with_earlier_past
from saltus.planning.held_baskets import underlyings_of, with_members_named
from saltus.planning.history import with_days_from_history
from saltus.planning.positions import stated_on
from saltus.planning.quotes import QuoteColumns
from saltus.planning.risk import with_correlations_of
from saltus.planning.scenarios import names_in
from saltus.products import first_date
from workers.jobs.job_record import read_job
from workers.records.book_store import dated_book_in
from workers.records.correlation_store import written_in
from workers.records.marks_store import MarksStore
from workers.records.record import Record, RecordQuery
from workers.records.record_store import RecordStore
from workers.records.template_store import Templates
from workers.store.desks import Desk

_OLDEST_UNDATED_CHAIN = timedelta(1)  # a schedule warns of a chain with no date that was stored longer ago


class ResolvedRequest(NamedTuple):
    """A request that names nothing stored, and so means the same whenever it is run."""

    request: Contract
    warnings: Sequence[Notice] = ()
    """About the records that were written in. The result repeats them."""
    body_version: int = 0
    """For a calibration with `store_as`: the version that last wrote those marks, or 0 if there are none."""


class Snapshots:
    """Resolves requests against one desk's records."""

    def __init__(self, desk: Desk, on_read: Callable[[int], None] = lambda size: None) -> None:
        """`on_read` is told the size in bytes of each thing that is about to be parsed."""
        self._desk = desk
        self._on_read = on_read
        self._records = RecordStore(desk, on_read)
        self._marks = MarksStore(self._records)
        self._templates = Templates(self._records)

    def resolve(self, request: Contract, fire_date: date | None = None) -> ResolvedRequest:
        """Returns the request with all that it names written in. A schedule's `fire_date` dates one that has no date."""
        match request:
            case PriceRequest() | PricesRequest():
                return ResolvedRequest(self._with_marks(self._with_templates(request)))
            case RiskRequest():
                return self._resolve_risk(request, fire_date)
            case CalibrationRequest():
                return self._resolve_calibration(request, fire_date)
        return ResolvedRequest(request)

    def _with_templates(self, request: PriceRequest | PricesRequest) -> PriceRequest | PricesRequest:
        """Returns the same object if it names no stored template."""
        if isinstance(request, PricesRequest):
            products = list(map(self._templates.offered_to, request.products))
            return (
                request
                if all(map(is_, products, request.products))
                else request.model_copy(update={"products": products})
            )
        write = self._templates.offered_to if request.solve else self._templates.written_into  # it may lack that term
        product = write(request.product)
        return request if product is request.product else request.model_copy(update={"product": product})

    def _with_marks(self, request: PriceRequest | PricesRequest) -> PriceRequest | PricesRequest:
        """Returns the same object if it names no stored marks and no stored matrix."""
        names, changes = list(request.underlyings), dict[str, Any]()
        if isinstance(request.correlations, str):
            changes["correlations"] = written_in(self._records, request.correlations, names)
        if isinstance(request.underlyings, list) and names:
            products = request.products if isinstance(request, PricesRequest) else [request.product]
            first = _earliest([request.terms_as_of, *map(first_date, products)])
            since = date.min if isinstance(request.correlations, FromHistory) else first
            found, unreadable = self._marks.find(dict.fromkeys(names, since))
            for error in unreadable:
                raise error
            for name in (name for name in names if name not in found):
                raise refusal("underlyings", f"No marks are stored as {name!r}: check its spelling and letter case")
            changes["underlyings"] = {name: found[name].marks for name in names}
        return request.model_copy(update=changes) if changes else request

    def _resolve_risk(self, request: RiskRequest, fire_date: date | None) -> ResolvedRequest:
        """Writes in the stored trades, the marks and any earlier run. A run on stored marks is dated today by default."""
        portfolio, of_book = request.portfolio, list[Notice]()
        if isinstance(portfolio, str):
            stored = self._records.read("portfolios", portfolio).checked()
            if not stored.has_body:
                raise refusal("portfolio", f"No portfolio is stored as {portfolio!r}: store it, or give its trades")
            portfolio, of_book = dated_book_in(stored), stored.metadata.warnings
        portfolio = with_members_named(self._templates.offered_to_book(portfolio), request.underlyings)
        earlier = self._earlier_run(since) if isinstance(since := request.explain_since, str) else since
        request = request.model_copy(update={"portfolio": portfolio, "explain_since": earlier})
        request, of_past = with_earlier_past(request)

        reaches = _reaches(request, portfolio, earlier)
        wants_history = bool(request.value_at_risk and request.value_at_risk.from_history)
        wants_closes = wants_history or isinstance(request.correlations, FromHistory)
        wanted = sorted(reaches.keys() - request.underlyings.keys())
        first_days = {name: date.min if wants_closes else reaches[name].events for name in wanted}
        found, unreadable = self._marks.find(first_days, request.date)
        of_marks = [each.about(name) for name, stored in found.items() for each in stored.record.metadata.warnings]
        of_marks = [each for each in of_marks if each.code != "possible_split"]  # the run looks for itself
        of_marks += [Notice(code="unreadable_record", message=str(error)) for error in unreadable]
        is_dated_today = found or (request.discount_rates and not request.underlyings)
        changes = {
            "underlyings": {name: stored.marks for name, stored in found.items()} | request.underlyings,
            "date": request.date or fire_date or (date.today() if is_dated_today else None),
        }
        request, of_history = request.model_copy(update=changes), list[Notice]()
        if request.correlations is not None:
            given = written_in(self._records, request.correlations, list(request.underlyings))
            request = request.model_copy(update={"correlations": given})
            request = with_correlations_of(request, as_of_its_day(request).baskets)
        if wants_history:
            held = with_prices_read(as_of_its_day(request).trades, request)
            request, of_history = with_days_from_history(
                request, held, {name: own.volatilities for name, own in found.items()}
            )
        trimmed = {name: with_closes_from(stored.marks, reaches[name].closes) for name, stored in found.items()}
        warnings = dict.fromkeys([*of_past, *of_book, *by_code(of_marks), *of_history])
        return ResolvedRequest(
            request.model_copy(update={"underlyings": request.underlyings | trimmed}), list(warnings)
        )

    def _earlier_run(self, job_id: str) -> EarlierRun:
        if job_id == "previous":
            raise refusal("explain_since", "Only a schedule has a previous run: give a risk job's id")
        job = read_job(self._desk, job_id)
        if job is None:
            raise refusal("explain_since", "There is no such job. It may have been forgotten: give a later one's id")
        if job.kind != "risk" or job.result is None:
            raise refusal("explain_since", f"That {job.kind} job is {job.status}: give a risk job that has succeeded")
        self._on_read(job.result.size)
        return RiskResult.model_validate_json(job.result.read(self._desk.redis)).as_earlier_run(job_id)

    def _resolve_calibration(self, request: CalibrationRequest, fire_date: date | None) -> ResolvedRequest:
        """Writes in the stored chain, and whatever the market leaves to that chain or to the marks of `store_as`."""
        is_dated, warnings = bool(request.market.valuation_date), list[Notice]()
        if isinstance(request.quotes, str):
            request, warnings = _with_chain(request, self._records.read("chains", request.quotes).checked(), fire_date)
        if not is_dated and (day := request.market.valuation_date or fire_date):
            request = request.model_copy(update={"market": _on_day(request.market, day)})
        if (name := request.store_as) is None:
            return ResolvedRequest(request, warnings)
        if stored := self._marks.one(name, request.market.valuation_date):
            request, record = _on_stored_marks(request, stored.marks), stored.record
        else:
            record = self._records.read("underlyings", name, RecordQuery(with_body=False))
        return ResolvedRequest(request, warnings, record.metadata.body_version)


def _with_chain(
    request: CalibrationRequest, stored: Record, fire_date: date | None
) -> tuple[CalibrationRequest, list[Notice]]:
    """Returns the request with a stored chain's quotes, and the warnings about that chain."""
    if not (stored.has_body and stored.version):
        raise refusal("quotes", f"No chain is stored as {stored.name!r}: store it, or give its quotes")
    chain, market = stored.parsed(Chain), request.market
    warnings = [*stored.metadata.warnings, *chain.differences(market)]
    day, stored_at = market.valuation_date or chain.valuation_date, stored.version.updated_at
    if fire_date and not day and datetime.now(UTC) - stored_at > _OLDEST_UNDATED_CHAIN:
        message = f"The chain has no date, and was stored on {stored_at.date()}: upload today's."
        warnings.append(Notice(code="chain_differs", message=message))
    changes = {
        "quotes": chain.quotes,
        "market": market.model_copy(update={"spot": market.spot or chain.spot, "valuation_date": day}),
        "exercise": request.exercise or chain.exercise,
        "weighting": request.weighting or "liquidity",
    }
    return request.model_copy(update=changes), warnings


def _earliest(days: Iterable[date | None]) -> date | None:
    return min(filter(None, days), default=None)


class _Reach(NamedTuple):
    """How far back a run can read an underlying's past, if it can at all."""

    closes: date | None
    events: date | None
    """Its dividends and splits, which bear on a trade for as long as it has been held."""


def _reaches(request: RiskRequest, book: Portfolio, earlier: EarlierRun | None) -> dict[str, _Reach]:
    """Returns each underlying that a run names, with its reach."""
    shocks = (shock for scenario in request.scenarios for shock in scenario.shocks)
    named = [name for shock in shocks for name in names_in(shock)]
    named += request.correlations.underlyings if isinstance(request.correlations, FromHistory) else []
    closes: dict[str, set[date | None]] = {name: set() for name in named}
    events: dict[str, set[date | None]] = defaultdict(set)
    books = earlier.books if earlier else []
    for trade in itertools.chain(book.trades, *(each.portfolio.trades for each in books)):
        for name in underlyings_of(trade):
            closes.setdefault(name, set()).update((first_date(trade.product), trade.ended_on))
            events[name].update((stated_on(trade), trade.trade_date))
    for each in books:
        for trade, account in zip(each.portfolio.trades, each.accounts, strict=False):
            for name in underlyings_of(trade):
                events[name].add(account.held_since)
        for name, marks in each.underlyings.items():
            closes.get(name, set()).add(marks.market.valuation_date)
    return {name: _Reach(_earliest(own), _earliest(own | events[name])) for name, own in closes.items()}


def _on_day(market: QuotedMarket, day: date) -> QuotedMarket:
    """Returns an undated market with this valuation date, and without the curves' pillars that have passed by then."""
    changes: dict[str, Any] = {"valuation_date": day}
    for name in ("rate", "dividend_yield"):
        if isinstance(curve := getattr(market, name), Curve):
            passed = sum(isinstance(time, date) and time <= day for time in curve.times)
            left = curve.model_copy(update={"times": curve.times[passed:], "zero_rates": curve.zero_rates[passed:]})
            changes[name] = left if left.times else curve.zero_rates[-1]
    return market.model_copy(update=changes)


def _on_stored_marks(request: CalibrationRequest, marks: Marks) -> CalibrationRequest:
    """Returns the request with the stored dividends, splits, calendar, close, day count and currency, where its market gives none."""
    given, then = request.market, marks.market.valuation_date
    if then and given.valuation_date and given.valuation_date > then:
        marks = moved_on(marks, given.valuation_date, given.splits)
    names = ("dividends", "calendar", "day_count", "currency", "close")
    market = given.model_copy(
        update={name: getattr(marks.market, name) for name in names if getattr(given, name) is None}
    )
    market = market.model_copy(update={"splits": given.splits or marks.market.splits})
    # The yield is what the listed dividends leave, so it goes with them, unless parity is to give a new one.
    if marks.market.dividend_yield and given.dividends is None and given.dividend_yield is None and given.spot:
        assert not isinstance(request.quotes, str)
        if not implies_forwards(request, QuoteColumns.of(request.quotes, request, Market(market.as_market()))):
            market = market.model_copy(update={"dividend_yield": marks.market.dividend_yield})
    stored = marks.market.surface.sticky if marks.market.surface and request.fits_surface else None
    return request.model_copy(update={"market": market, "sticky": request.sticky or stored})
