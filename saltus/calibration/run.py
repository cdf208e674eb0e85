"""A calibration: the search, the last fit on ever finer quadrature, and what the caller should know of it."""

from typing import Any

import numpy as np

from saltus.calibration.search import Fit, best_rough_fit, fit
from saltus.calibration.surface import FAINT, Surface
from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.calibration import CalibrationResult, QuoteFit
from saltus.contracts.results import Notice
from saltus.errors import NumericalError
from saltus.market.black import time_value
from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.planning.calibration import CalibrationPlan
from saltus.version import ENGINE_VERSION

_CLEAR = 100 * FAINT  # the rough search uses only quotes whose time value is above this
_FINENESSES = range(-1, 4)
_PRECISION = 1e-8  # of the squared error
_SETTLED = 1e-5  # in volatility: finer quadrature that changes no quote by this much is not needed

_AT_EDGE = 1e-4  # of a parameter's size
_LEAST_SIZE = 0.1
_SINGULAR = 1e-6  # the least singular value of the scaled Jacobian, below which the quotes do not pin the model
_MOST_LISTED = 20

_UNSETTLED = Notice(code="not_converged", message="The search did not come to rest: give starting values, or fix some.")


class Calibration(OneChunk[CalibrationResult]):
    """Fits the model of a plan, in one chunk."""

    def __init__(self, plan: CalibrationPlan) -> None:
        super().__init__()
        self._plan = plan

    def _rough_fit(self) -> Fit:
        plan = self._plan
        if not plan.starts.free:
            return Fit(plan.starts.models[0], np.nan, jacobian=np.zeros((1, 0)), at_rest=True)
        is_used = plan.weights > 0
        is_clear = is_used & (time_value(plan.log_moneyness, plan.volatilities * np.sqrt(plan.maturities)) > _CLEAR)
        return best_rough_fit(plan, Surface(plan, is_clear if is_clear.any() else is_used))

    def _final_fit(self) -> tuple[Fit, Array]:
        """Returns the fit that finer quadrature leaves as it is, and its volatility at each quote that has one."""
        plan, best = self._plan, self._rough_fit()
        used, quoted = Surface(plan, plan.weights > 0), Surface(plan, np.isfinite(plan.volatilities))
        for fineness in _FINENESSES:
            if plan.starts.free:
                best = fit(used, best.model, plan.starts.free, fineness, _PRECISION)
            finer = quoted.volatilities(best.model, fineness + 1).values
            if np.abs(finer - quoted.volatilities(best.model, fineness).values).max() < _SETTLED:
                return best, finer
        return best._replace(at_rest=False), finer

    def compute(self, chunk: Chunk) -> Outcome:
        plan = self._plan
        with np.errstate(all="ignore"):  # the search strays where the transform overflows
            best, volatilities = self._final_fit()
        if not np.isfinite(volatilities).all():
            raise NumericalError("The model cannot price these quotes: give other starting values")
        fitted = np.full(len(plan.volatilities), np.nan)
        fitted[np.isfinite(plan.volatilities)] = volatilities
        errors = fitted - plan.volatilities
        is_used = plan.weights > 0
        rows = np.column_stack([plan.maturities, plan.strikes, plan.volatilities, fitted, errors])
        terms = best.model.terms.model_copy(update={"term_structure": plan.starts.term_structure})
        return {
            "model": terms.model_dump(mode="json"),
            "rmse_volatility": float(np.sqrt(np.average(errors[is_used] ** 2, weights=plan.weights[is_used]))),
            "quotes": [_quote_fit(row) for row in rows.tolist()],
            "converged": best.at_rest,
            "warnings": [notice.model_dump() for notice in _warnings(plan, best)],
        }

    def result(self) -> CalibrationResult:
        return CalibrationResult(
            **self.state.outcome, compute_seconds=self.state.seconds, engine_version=ENGINE_VERSION
        )


def _quote_fit(row: list[float]) -> dict[str, float | None]:
    return {name: None if np.isnan(value) else value for name, value in zip(QuoteFit.model_fields, row, strict=True)}


def _is_at_edge(model: Model[Any], parameter: str) -> bool:
    value = model.parameters()[parameter]
    step = _AT_EDGE * max(abs(value), _LEAST_SIZE)
    return not (model.admits({parameter: value + step}) and model.admits({parameter: value - step}))


def _pins_all(jacobian: Array) -> bool:
    scaled = jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    return int((np.linalg.svd(scaled, compute_uv=False) >= _SINGULAR).sum()) == len(jacobian.T)


def _warnings(plan: CalibrationPlan, best: Fit) -> list[Notice]:
    notices, free = [], plan.starts.free
    if left_out := np.flatnonzero(np.isnan(plan.volatilities)).tolist()[:_MOST_LISTED]:
        message = f"No volatility fits the quotes {left_out}, which are left out: check their prices and maturities."
        notices.append(Notice(code="quote_left_out", message=message))
    for name in free:
        if _is_at_edge(best.model, name):
            message = f"{name} is at the edge of its domain: consider fixing it."
            notices.append(Notice(code="parameter_at_bound", message=message))
    if not _pins_all(best.jacobian):
        message = f"The quotes do not pin all {len(free)} free parameters: add strikes and maturities, or fix some."
        notices.append(Notice(code="too_few_quotes", message=message))
    if not best.at_rest:
        notices.append(_UNSETTLED)
    return notices
