"""A calibration's result: the fitted model, each quote's error, and the warnings."""

from typing import Any, NamedTuple

import numpy as np

from saltus.calibration.least_squares import Fit
from saltus.calibration.surface import FittedSurface
from saltus.contracts.bulk import in_bulk
from saltus.contracts.calibration import REASONS, QuoteFit
from saltus.contracts.market import Curve
from saltus.contracts.models import AnyModel, BlackScholes, LocalVolatility
from saltus.contracts.results import MOST_LISTED, Notice, listed
from saltus.errors import NumericalError
from saltus.market import Market
from saltus.models import model_of
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import TINY, Array, with_nulls
from saltus.planning.calibration import CalibrationPlan
from saltus.planning.smile import Smile, implied_volatilities

_AT_EDGE = 1e-4  # of a parameter's size
_LEAST_SIZE = 0.1
_VANISHED = 2 * _AT_EDGE * _LEAST_SIZE
_SINGULAR = 1e-6  # the least singular value of the scaled Jacobian, below which the quotes do not pin the model

_POOR_IF = {
    "chain_differs": "its chain is of another day or spot",
    "too_few_quotes": "its quotes do not pin it",
    "not_converged": "it did not converge",
}

_NOT_CONVERGED = Notice(
    code="not_converged", message="The search did not come to rest: give starting values, or fix some."
)


class Parameters(NamedTuple):
    """What a search has found."""

    terms: AnyModel
    best: Fit
    volatilities: Array
    """The model's, at each quote."""


NO_PARAMETERS = Parameters(LocalVolatility(), Fit(np.empty(0), 0.0, np.zeros((1, 0)), converged=True), np.empty(0))


@in_bulk()
def result_fields(
    plan: CalibrationPlan, smile: Smile, found: Parameters, surface: FittedSurface | None
) -> dict[str, Any]:
    """Returns the fields of the result, as JSON."""
    terms, best, fitted = found
    model = model_of(terms if plan.starts.models else BlackScholes(sigma=1.0))  # which then has nothing free to judge
    if surface:
        terms, fitted = terms.model_copy(update={"leverage": True} if plan.starts.models else {}), surface.volatilities
    quotes, market, is_used = smile.quotes, Market(smile.terms), smile.weights > 0
    errors = fitted - smile.volatilities
    has_spread = is_used & np.isfinite(quotes.bids)
    bids, asks = (
        implied_volatilities(quotes, np.where(has_spread, prices, np.nan), market, smile.forwards)
        for prices in (quotes.bids, quotes.asks)
    )
    bids[has_spread] = np.nan_to_num(bids[has_spread])
    columns = [quotes.expiry_times[quotes.expiry_of], quotes.strikes, smile.volatilities, fitted, errors, bids, asks]
    cells = list(map(with_nulls, columns))
    cells.append(np.array([*REASONS, None])[smile.reasons].tolist())
    names = list(QuoteFit.model_fields)

    expiries, firsts = np.unique(quotes.expiry_of[is_used], return_index=True)
    forwards = smile.forwards[is_used][firsts].tolist()
    has_error = is_used & np.isfinite(errors)  # a far wing with no weight to speak of may have none
    if not has_error.any():
        raise NumericalError("The quotes are all too far from the money to fit: add some nearer to it")
    is_inside = (bids <= fitted) & ~(fitted > asks)
    misses = np.where(is_inside, 0.0, errors) if surface else errors  # a surface need only be inside the spreads
    rmse, missed_by = np.sqrt(
        np.average(np.square([errors, misses])[:, has_error], 1, smile.weights[has_error])
    ).tolist()
    notices = plan.input_warnings + _quote_warnings(plan, smile) + _fit_warnings(plan, model, best)
    return {
        "model": terms.model_dump(mode="json"),
        "rmse_volatility": rmse,
        "quotes": [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)],
        "converged": best.converged,
        "market": smile.terms.model_copy(update={"surface": surface and surface.terms}).model_dump(mode="json"),
        "expiries": [each.model_dump() for each in surface.expiries] if surface else [],
        "forwards": {str(quotes.expiries[expiry]): forward for expiry, forward in zip(expiries, forwards, strict=True)},
        "fitted": int(is_used.sum()),
        "inside_spread": int(is_inside.sum()) if has_spread.any() else None,
        "left_out": smile.left_out(),
        "warnings": [notice.model_dump() for notice in notices + _poor_fit_warning(plan, model, missed_by, notices)],
    }


def _quote_warnings(plan: CalibrationPlan, smile: Smile) -> list[Notice]:
    notices = []
    is_unfit = np.isin(smile.reasons, [list(REASONS).index(reason) for reason in ("expired", "no_volatility")])
    if left_out := np.flatnonzero(is_unfit).tolist()[:MOST_LISTED]:
        message = f"No volatility fits the quotes {left_out}, which are left out: check their prices and maturities."
        notices.append(Notice(code="quote_left_out", message=message))
    if plan.implies_forwards and isinstance(yields := smile.terms.dividend_yield, Curve):
        fitted = (smile.quotes.expiries[expiry] for expiry in np.unique(smile.quotes.expiry_of[smile.weights > 0]))
        if others := [maturity for maturity in fitted if maturity not in yields.times]:
            why = "These expiries are too near for parity to give a yield, or have no call and put at one strike"
            message = f"{why}, so the others give their forwards: {listed(others)}."
            notices.append(Notice(code="forward_interpolated", message=message))
    return notices


def _is_at_edge(model: TransformModel[Any], parameter: str) -> bool:
    value = model.parameters()[parameter]
    step = _AT_EDGE * max(abs(value), _LEAST_SIZE)
    return not (model.admits({parameter: value + step}) and model.admits({parameter: value - step}))


def _rank_deficiency(jacobian: Array) -> int:
    """Returns in how many directions the unknowns can change with no effect on the errors."""
    scaled = jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), TINY)
    return len(jacobian.T) - int((np.linalg.svd(scaled, compute_uv=False) >= _SINGULAR).sum())


def _fit_warnings(plan: CalibrationPlan, model: TransformModel[Any], best: Fit) -> list[Notice]:
    notices = []
    for name in plan.starts.free:
        if _is_at_edge(model, name):
            message = f"{name} is at the edge of its domain: consider fixing it."
            notices.append(Notice(code="parameter_at_bound", message=message))
    may_trade_off = plan.request.term_structure and plan.request.fixed  # all the scales, against a parameter
    if _rank_deficiency(best.jacobian) > bool(may_trade_off):
        message = f"The quotes do not pin all {len(best.x)} free parameters: add strikes and maturities, or fix some."
        notices.append(Notice(code="too_few_quotes", message=message))
    if not best.converged:
        notices.append(_NOT_CONVERGED)
    return notices


def _poor_fit_warning(
    plan: CalibrationPlan, model: TransformModel[Any], rmse: float, notices: list[Notice]
) -> list[Notice]:
    """Returns the warning `poor_fit`, with every reason, if the model should not be priced with."""
    faults = [_POOR_IF[notice.code] for notice in notices if notice.code in _POOR_IF]
    if rmse > plan.request.max_rmse:
        faults.append(f"its error of {rmse:.2%} is above max_rmse")
    for name in plan.starts.free:
        # A parameter that vanishes only leaves a simpler model.
        if _is_at_edge(model, name) and abs(value := model.parameters()[name]) > _VANISHED:
            faults.append(f"{name} has run to its bound, at {value:.4g}")
    message = f"This fit is poor: {'; '.join(dict.fromkeys(faults))}."
    return [Notice(code="poor_fit", message=message)] if faults else []
