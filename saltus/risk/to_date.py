"""The sums of the profit over a month and a year, and their errors."""

from datetime import date

from saltus.contracts.ledger import ToDate
from saltus.contracts.results import Estimate


def sums_to_date(
    earlier: ToDate | None,
    days: tuple[date | None, date | None],
    pnl: Estimate,
    *,
    before: Estimate,
    after: Estimate,
    unpriced: Estimate,
) -> ToDate:
    """Returns the earlier run's sums with one more profit. `days` are its and today's, and a new period starts afresh.

    The values between cancel in a sum. So its error is at most that of the value from which it runs, of the deals that
    were taken at their values, and of the value `after` this run.
    """
    then, today = days
    is_same_year = not (then and today) or then.year == today.year
    is_same_month = is_same_year and (not (then and today) or then.month == today.month)

    def period(so_far: Estimate | None, opening: Estimate | None) -> tuple[Estimate, Estimate]:
        if so_far is None:
            return pnl, _added(before, unpriced)
        summed, opening = _added(so_far, pnl), _added(opening or _added(before, so_far, -1.0), unpriced)
        ends = _added(opening, after)
        bias = None if summed.bias is None or ends.bias is None else min(summed.bias, ends.bias)
        return summed.model_copy(update={"std_error": min(summed.std_error, ends.std_error), "bias": bias}), opening

    month, month_opening = (
        period(earlier.month, earlier.month_opening) if earlier and is_same_month else period(None, None)
    )
    year, year_opening = period(earlier.year, earlier.year_opening) if earlier and is_same_year else period(None, None)
    return ToDate(month=month, year=year, month_opening=month_opening, year_opening=year_opening)


def _added(one: Estimate, other: Estimate, sign: float = 1.0) -> Estimate:
    """Runs share their random numbers, so their standard errors are added, and not their squares."""
    bias = None if one.bias is None or other.bias is None else one.bias + other.bias
    return Estimate(
        value=one.value + sign * other.value, std_error=one.std_error + other.std_error, bias=bias, estimator="sum"
    )
