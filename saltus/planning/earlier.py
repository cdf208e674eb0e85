"""The run that a risk run explains the change since: the past that it hands on, and the checks on it."""

from contextlib import suppress
from datetime import date

from saltus.contracts.ledger import EarlierRun
from saltus.contracts.results import Notice, by_code
from saltus.contracts.risk import RiskRequest
from saltus.errors import InvalidRequest, refusal
from saltus.market.past import carried_on
from saltus.planning.currencies import currencies_of
from saltus.planning.scenarios import MOST_DAYS


def with_earlier_past(request: RiskRequest) -> tuple[RiskRequest, list[Notice]]:
    """Returns the request with the past that its marks had in the run that it explains the change since, and any warnings.

    That run's spot is so a close, and a dividend whose day has come has gone ex, as they would be in stored marks.
    """
    earlier = request.explain_since
    if not isinstance(earlier, EarlierRun):
        return request, []
    latest = {name: marks for each in reversed(earlier.books) for name, marks in each.underlyings.items()}
    underlyings, warnings = dict(request.underlyings), list[Notice]()
    for name, marks in request.underlyings.items():
        before, today = latest.get(name), marks.market.valuation_date
        if before and today and (before.market.valuation_date or date.max) <= today:
            with suppress(InvalidRequest):  # the run fails the trades on such marks, and says why
                underlyings[name], own = carried_on(before, marks)
                warnings += [each.about(name) for each in own]
    return request.model_copy(update={"underlyings": underlyings}), by_code(warnings)


def check_earlier(request: RiskRequest, currency: str | None) -> None:
    """Refuses an earlier run that is not at hand, is in another currency than this one's, or is not shortly before it."""
    earlier = request.explain_since
    if earlier is None:
        return
    if isinstance(earlier, str):
        raise refusal("explain_since", "Only the service keeps jobs: give the earlier result itself")
    before = currencies_of(earlier, earlier.portfolio.trades).reported
    if before and currency and before != currency:
        raise refusal("explain_since", f"That run is in {before}: report this one in {before} too, or remove this")
    for book in earlier.books:
        for name in sorted(book.underlyings.keys() & request.underlyings.keys()):
            then, now = (run.underlyings[name].market.valuation_date for run in (book, request))
            if then and now and not 0 <= (now - then).days <= MOST_DAYS:
                message = f"Its marks of {name} are of {then}, and this run's of {now}: name a run shortly before"
                raise refusal("explain_since", message)
