"""A night's books: each trade is booked or is left waiting, and what the next run needs is handed on."""

from collections.abc import Sequence
from datetime import date, timedelta

from saltus.batch.summaries import summaries
from saltus.contracts.books import Position
from saltus.contracts.ledger import Account, Departure, Explanation, RemovedTrade
from saltus.contracts.results import Notice
from saltus.contracts.risk_figures import PositionResult
from saltus.contracts.risk_results import RiskResult
from saltus.planning.book import marks_day, run_day
from saltus.planning.positions import last_day_of
from saltus.planning.risk import RiskPlan
from saltus.risk import booking
from saltus.risk.booked import Booked, overdue_books
from saltus.risk.booking import Booking, as_profit
from saltus.risk.cash import unbooked_account
from saltus.risk.explanation import Explainer, Finding
from saltus.risk.figures import VALUE, total
from saltus.risk.retracing import Trail
from saltus.risk.to_date import sums_to_date
from saltus.risk.totals import by_group, with_each_groups

_MISSING_CLOSE = "market.history"  # ends the field of a failure that a later run may not have
_REMEMBERED = timedelta(weeks=5)


def with_profits(result: RiskResult, plan: RiskPlan, explainer: Explainer, findings: dict[str, Finding]) -> RiskResult:
    """Returns a run's result with the profit of each trade, of each group and of the book."""
    night, trades = _Night(plan, explainer, findings), result.snapshot.portfolio.trades
    for trade, row in zip(trades, result.trades, strict=True):
        night.book(trade, row)
    for booked in explainer.removed:
        night.remove(booked)

    booked_trades = [trade for trade in (*trades, *night.removed) if trade.id in night.bookings]
    groups = by_group(booked_trades, [night.bookings[trade.id].profit for trade in booked_trades], plan)
    changes = {
        "trades": [night.with_profit(row) for row in result.trades],
        "totals": with_each_groups(result.totals, "explain", {group: as_profit(own) for group, own in groups.items()}),
        "explain": night.explanation(result.trades),
        "overdue": overdue_books(explainer.earlier, night.overdue),
        "departed": night.departed,
        "warnings": result.warnings + night.warnings(),
    }
    return result.model_copy(update=changes)


class _Night:
    def __init__(self, plan: RiskPlan, explainer: Explainer, findings: dict[str, Finding]) -> None:
        self._plan, self._explainer, self._findings = plan, explainer, findings
        self._earlier, self._day = explainer.earlier, run_day(plan.request)
        self.bookings: dict[str, Booking] = {}
        self.removed: list[Position] = []
        self.overdue: list[Booked] = []
        self.departed = {
            name: each
            for name, each in self._earlier.departed.items()
            if self._day and self._day - each.day <= _REMEMBERED
        }
        self._waiting: dict[str, Sequence[str]] = {}
        """The trades that are not booked, each with the field and the message of a failure that no row shows."""
        self._unbooked: dict[str, Account] = {}
        self._warned: list[tuple[str, str]] = []

    def book(self, trade: Position, row: PositionResult) -> None:
        """Books one of today's trades, or leaves it waiting."""
        finding, edit = self._findings.get(trade.id, Finding(trade.id)), self._explainer.edits.get(trade.id)
        # Old terms that can no longer be valued must not hold up the new ones, which may be their cure.
        failure = finding.paid_failure or (finding.trail_failure if edit and edit.keeps_product else None)
        if not (row.value and row.account) or failure or (edit and not finding.trail):
            self._wait(trade.id, failure or (), is_carried=edit is not None)
            self._unbooked[trade.id] = unbooked_account(
                trade, self._explainer.held_since(trade) or marks_day(self._plan.request)
            )
            return
        rate = self._plan.currencies.rates[trade.marks_name]
        now = booking.Now(trade, row.value, row.account, finding.paid, finding.yield_paid, rate)
        if edit and finding.trail:
            self.bookings[trade.id] = booking.kept_trade(self._before(trade.id, finding.trail), now, edit)
            return
        departure = self.departed.pop(trade.id, None)
        self.bookings[trade.id] = booking.new_trade(now, departure)
        if not departure and self._is_backdated(trade):
            self._warned.append((trade.id, "backdated"))

    def remove(self, booked: Booked) -> None:
        """Books a trade that has left the book, unless it may have ended and a later run can say what it paid."""
        trade, finding = booked.trade, self._findings.get(booked.trade.id)
        if finding is None or finding.trail is None or self._may_have_paid(booked, finding):
            self._wait(trade.id, (finding and finding.trail_failure) or (), is_carried=True)
            return
        trail = finding.trail
        if finding.trail_failure and (last_day_of(trade) or date.max) <= (booked.day or date.min):
            trail = trail._replace(has_ended=True, is_whole=True)  # its last value was its payment
        if booked.value is None and not (trail.has_ended and trade.price is not None):
            return  # it came and went, and the ledger never had it
        self.bookings[trade.id] = made = booking.removed_trade(self._before(trade.id, trail))
        self.removed.append(trade)
        if trade.price is not None and self._day:
            value = 0.0 if trail.has_ended else trail.value[VALUE]
            self.departed[trade.id] = Departure(
                day=self._day, account=made.account.model_copy(update={"cost": trade.cost}), value=value
            )

    def _may_have_paid(self, booked: Booked, finding: Finding) -> bool:
        """Returns whether a close that a trade needs is missing, or its last day has come since its latest marks."""
        if finding.trail_failure and finding.trail_failure[0].endswith(_MISSING_CLOSE):
            return True
        marks = self._plan.request.underlyings.get(booked.trade.marks_name)
        known_until, last_day = marks.market.valuation_date if marks else booked.day, last_day_of(booked.trade)
        return bool(last_day and self._day and (known_until or date.max) < last_day <= self._day)

    def _wait(self, name: str, failure: Sequence[str], is_carried: bool) -> None:
        self._waiting[name] = failure
        if is_carried:
            self.overdue.append(self._explainer.booked[name])

    def _before(self, name: str, trail: Trail) -> booking.Before:
        """A currency that today's run has no price for keeps the one that it had."""
        booked, request = self._explainer.booked[name], self._plan.request
        if not trail.is_whole:
            self._warned.append((name, "explained_in_part"))
        marks = request.underlyings.get(booked.trade.marks_name)
        currency = (marks and marks.market.currency) or booked.currency
        rate = 1.0 if currency == self._plan.currencies.reported else request.fx.get(currency or "", booked.rate)
        return booking.Before(booked, trail, rate)

    def _is_backdated(self, trade: Position) -> bool:
        marks = self._earlier.underlyings.get(trade.marks_name)
        then = (marks and marks.market.valuation_date) or self._earlier.date
        return bool(trade.price is not None and then and trade.trade_date and trade.trade_date < then)

    def with_profit(self, row: PositionResult) -> PositionResult:
        if made := self.bookings.get(row.id):
            return row.model_copy(update={"explain": as_profit(made.profit), "account": made.account})
        return row.model_copy(update={"account": self._unbooked[row.id]})

    def explanation(self, rows: Sequence[PositionResult]) -> Explanation:
        whole, rates = (
            as_profit(sum((each.profit for each in self.bookings.values()), booking.no_profit())),
            self._plan.currencies.rates,
        )
        unpriced = {name: each for name, each in self.bookings.items() if each.is_unpriced}
        waiting = [(each.value, each.rate) for each in self.overdue if each.value]
        to_date = sums_to_date(
            self._earlier.to_date,
            (marks_day(self._earlier), marks_day(self._plan.request)),
            whole.pnl,
            before=total([(whole.value_before, 1.0), *waiting]),
            after=total(
                [
                    *((row.value, rates[row.underlying]) for row in rows if row.value and row.id in self.bookings),
                    *waiting,
                ]
            ),
            unpriced=as_profit(sum((each.profit for each in unpriced.values()), booking.no_profit())).trades,
        )
        return Explanation(
            **dict(whole),
            since=self._earlier.job_id,
            to_date=to_date,
            not_explained=list(self._waiting),
            unpriced=list(unpriced),
            removed=[
                RemovedTrade(
                    id=each.id,
                    underlying=each.marks_name,
                    tags=each.tags,
                    explain=as_profit(self.bookings[each.id].profit),
                )
                for each in self.removed
            ],
        )

    def warnings(self) -> list[Notice]:
        waiting = [
            (f"{name} ({': '.join(why)})" if why else name, "not_explained") for name, why in self._waiting.items()
        ]
        return summaries(waiting + self._warned)
