"""Least squares in implied volatility, with analytic gradients, from several starting points."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationResult, QuoteFit
from saltus.contracts.market import Market
from saltus.contracts.products import European
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Notice
from saltus.errors import NumericalError
from saltus.methods.fourier import fourier
from saltus.methods.strikes import Strikes
from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.numerics.black import implied_deviation, time_value, time_value_slope
from saltus.planning.calibration import CalibrationPlan
from saltus.planning.plan import plan_price
from saltus.version import ENGINE_VERSION

_MOST_STARTS = 8
_FINEST = 4
_ROUGH = -1.5  # the fineness at which the starts are compared
_FAINT = 1e-10  # an option's value, in units of its strike, below which the shared quadrature loses its digits
_LEAST_VALUE = 1e-280


def _bounds(terms: Contract, name: str) -> tuple[float, float]:
    """Read from the contract, which is where a domain is defined."""
    head, _, rest = name.partition(".")
    if rest:
        return _bounds(getattr(terms, head), rest)
    limits = type(terms).model_fields[head].metadata
    low = max(
        [getattr(each, "ge", -np.inf) for each in limits] + [getattr(each, "gt", -np.inf) + 1e-6 for each in limits]
    )
    return low, min(
        [getattr(each, "le", np.inf) for each in limits] + [getattr(each, "lt", np.inf) - 1e-6 for each in limits]
    )


def _far_option(model: Model[Any], log_moneyness: float, maturity: float, wrt: list[str]) -> Array:
    """Its value in units of its strike, and then its slopes, on a contour of its own."""
    product = European.model_construct(right="call" if log_moneyness > 0 else "put", strike=1.0, maturity=maturity)
    market, greeks = Market.model_construct(spot=math.exp(-log_moneyness), rate=0.0), [f"model.{name}" for name in wrt]
    return fourier(
        plan_price(
            PriceRequest.model_construct(market=market, model=model.terms, product=product, greeks=greeks)
        ).problem
    )[0]


class _Surface:
    def __init__(self, plan: CalibrationPlan, chosen: Array, fineness: float) -> None:
        self._plan, self._moneyness, self._roots = plan, plan.log_moneyness[chosen], np.sqrt(plan.maturities[chosen])
        spread = float(np.nanmin(plan.volatilities[chosen] * self._roots))
        self._strikes = Strikes(plan.starts[0], plan.maturities[chosen], spread, fineness)
        self._is_rough = fineness == _ROUGH
        self._targets, self._scales = plan.volatilities[chosen], np.sqrt(plan.weights[chosen] / plan.weights.sum())

    def volatilities(self, model: Model[Any], wrt: list[str]) -> tuple[Array, Array]:
        """And their slopes."""
        k, (found, slopes) = self._moneyness, self._strikes(model, self._moneyness, wrt)
        most, least = np.minimum(1, np.exp(-k)), _FAINT / 100 if self._is_rough else _LEAST_VALUE
        values = most - found.capped
        for q in np.flatnonzero((values < _FAINT) & (not self._is_rough)):
            alone = _far_option(model, float(k[q]), float(self._roots[q] ** 2), wrt)
            values[q], slopes[q] = alone[0], -alone[1:]
        values = np.clip(values, least, 0.999999 * most)
        deviations = implied_deviation(k, values * np.exp(k / 2), self._targets * self._roots)
        vegas = time_value_slope(k, deviations) * self._roots * np.exp(-k / 2)
        return deviations / self._roots, -slopes * ((values > least) / vegas)[:, None]

    def cost(self, model: Model[Any]) -> float:
        return float(np.fmin(np.linalg.norm(self._scales * (self.volatilities(model, [])[0] - self._targets)), np.inf))

    def fit(self, start: Model[Any], precision: float) -> tuple[float, Model[Any], Any]:
        free = self._plan.free

        @lru_cache(1)
        def evaluate(x: tuple[float, ...]) -> tuple[Array, Array]:
            values = dict(zip(free, x, strict=True))
            if start.admits(values):
                volatilities, slopes = self.volatilities(start.replaced(values), free)
                if np.isfinite(slopes).all():
                    return self._scales * (volatilities - self._targets), self._scales[:, None] * slopes
            return np.full(len(self._scales), 1e3), np.zeros((len(self._scales), len(free)))  # the step is taken back

        low, high = np.array([_bounds(start.terms, name) for name in free]).T
        x = np.clip([start.parameters()[name] for name in free], low, high)
        found = least_squares(
            lambda x: evaluate(tuple(x.tolist()))[0],
            x,
            lambda x: evaluate(tuple(x.tolist()))[1],
            (low, high),
            x_scale=np.maximum(np.abs(x), 0.02),
            ftol=precision,
            xtol=1e-9,
            gtol=1e-14,
            max_nfev=150,
        )
        return float(np.linalg.norm(found.fun)), start.replaced(dict(zip(free, found.x.tolist(), strict=True))), found


def _search(plan: CalibrationPlan, surface: _Surface) -> Model[Any]:
    """Goes on to further starts until the best fit has been found twice."""
    own = len(plan.request.model.model_extra or {}) > 0
    ranked = plan.starts[:own] + sorted(plan.starts[own:], key=surface.cost)
    fits: list[tuple[float, Model[Any], Any]] = []
    for start in ranked[:_MOST_STARTS]:
        fits = sorted([*fits, surface.fit(start, 1e-4)], key=lambda fit: fit[0])
        enough = len(fits) > max(1, len(plan.free) - 5)
        if fits[0][0] < 1e-6 or (enough and fits[1][0] < 1.002 * fits[0][0]):
            break
    return fits[0][1]


def _warnings(plan: CalibrationPlan, model: Model[Any], jacobian: Array) -> list[Notice]:
    found, values = [], model.parameters()
    if left_out := np.flatnonzero(np.isnan(plan.volatilities)).tolist():
        message = (
            f"No volatility fits the quotes {left_out[:20]}, which are left out: check their prices and maturities."
        )
        found.append(Notice(code="quote_left_out", message=message))
    for name in plan.free:
        reach = 1e-4 * max(abs(values[name]), 0.1)
        if not all(model.admits({name: values[name] + step}) for step in (reach, -reach)):
            found.append(
                Notice(code="parameter_at_bound", message=f"{name} is at the edge of its domain: consider fixing it.")
            )
    sizes = np.linalg.svd(jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300), compute_uv=False)
    if len(sizes) < len(plan.free) or (len(sizes) and sizes[-1] < 1e-6):
        message = (
            f"The quotes do not pin all {len(plan.free)} free parameters: add strikes and maturities, or fix some."
        )
        found.append(Notice(code="too_few_quotes", message=message))
    return found


class Calibration(OneChunk[CalibrationResult]):
    def __init__(self, plan: CalibrationPlan) -> None:
        super().__init__()
        self._plan = plan

    def compute(self, chunk: Chunk) -> Outcome:
        plan, used, quoted = self._plan, self._plan.weights > 0, np.isfinite(self._plan.volatilities)
        model, jacobian, at_rest = plan.starts[0], np.zeros((1, 0)), True
        with np.errstate(all="ignore"):
            clear = used & (time_value(plan.log_moneyness, plan.volatilities * np.sqrt(plan.maturities)) > 100 * _FAINT)
            model = _search(plan, _Surface(plan, clear if clear.any() else used, _ROUGH)) if plan.free else model
            for fineness in range(-1, _FINEST):  # until finer quadrature leaves the fit as it is
                if plan.free:
                    _, model, found = _Surface(plan, used, fineness).fit(model, 1e-8)
                    jacobian, at_rest = found.jac, found.status > 0
                rough, fine = (_Surface(plan, quoted, k).volatilities(model, [])[0] for k in (fineness, fineness + 1))
                if settled := bool(np.abs(fine - rough).max() < 1e-5):
                    break
        if not np.isfinite(fine).all():
            raise NumericalError("The model cannot price these quotes: give other starting values")
        fitted = np.full(len(quoted), np.nan)
        fitted[quoted] = fine
        errors = fitted - plan.volatilities
        rows = np.array(
            [plan.maturities, [quote.strike for quote in plan.request.quotes], plan.volatilities, fitted, errors]
        )
        unsettled = Notice(
            code="not_converged", message="The search did not come to rest: give starting values, or fix some."
        )
        return {
            "model": model.terms.model_dump(),
            "rmse_volatility": float(np.sqrt(np.average(errors[used] ** 2, weights=plan.weights[used]))),
            "quotes": [
                {
                    name: None if np.isnan(value) else value
                    for name, value in zip(QuoteFit.model_fields, row, strict=True)
                }
                for row in rows.T.tolist()
            ],
            "converged": at_rest and settled,
            "warnings": [
                each.model_dump()
                for each in _warnings(plan, model, jacobian) + [unsettled] * (not (at_rest and settled))
            ],
        }

    def result(self) -> CalibrationResult:
        return CalibrationResult(
            **self.state.outcome, compute_seconds=self.state.seconds, engine_version=ENGINE_VERSION
        )
