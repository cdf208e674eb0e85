"""A calibration: the search on a sample of the quotes, and then the last fit on all, on ever finer quadrature."""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from saltus.calibration.american import as_european
from saltus.calibration.drops import first_ratios, measured_ratios, without_drops
from saltus.calibration.least_squares import Fit
from saltus.calibration.model_volatilities import LEAST_SHARED_VALUE, ModelVolatilities
from saltus.calibration.report import NO_PARAMETERS, Parameters, result_fields
from saltus.calibration.search import Unknowns, best_rough_fit, fine_fit, rough_fit
from saltus.calibration.surface import fitted_surface
from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.bulk import in_bulk
from saltus.contracts.calibration import CalibrationResult
from saltus.contracts.models import SCALES, AnyModel, TermStructure
from saltus.contracts.results import Estimate, Progress
from saltus.errors import NumericalError
from saltus.market import Market
from saltus.methods.core.deadline import Deadline, OutOfTime
from saltus.numerics.arrays import Array
from saltus.numerics.black import time_value
from saltus.planning.calibration import CalibrationPlan, check_some_are_fitted
from saltus.planning.smile import Smile
from saltus.polling import polling
from saltus.version import ENGINE_VERSION

_CLEAR = 100 * LEAST_SHARED_VALUE  # the rough search uses only quotes whose time value is above this
_MOST_ROUGH_QUOTES = 300
_NEGLIGIBLE_WEIGHT = 1e-6  # of the greatest on its expiry
_FINENESSES = range(-1, 4)
_HOPELESS, _POOR = 4, 0.025  # a rough fit is not refined if it misses by this many times a poor one's error
_MOST_ROUNDS = 8  # of forward solves, over cash dividends
_SETTLED = 1e-5  # in volatility: finer quadrature that changes no quote by this much is not needed

# The shares of the progress bar that are full once the quotes are read, and once the starts are tried.
_READ, _SEARCHED = 0.3, 0.8


class Calibration(OneChunk[CalibrationResult]):
    """Fits the model of a plan, in one chunk that reports progress. At a time limit it gives its best fit so far."""

    def __init__(self, plan: CalibrationPlan) -> None:
        super().__init__()
        self._plan = plan
        self.request = plan.request

    def compute(self, chunk: Chunk) -> Outcome:
        plan, deadline = self._plan, Deadline(self.max_seconds)
        started = time.perf_counter()

        def report(share: float, error: float = np.inf) -> None:
            so_far = Estimate(value=error, std_error=0.0, bias=None, estimator="rmse") if error < np.inf else None
            left = (time.perf_counter() - started) * (1 - share) / share
            self.on_progress(Progress(fraction=share, estimate=so_far, seconds_left=left))

        smile = plan.smile
        if plan.request.exercise == "american":
            smile = as_european(plan, lambda share: report(_READ * share))
            check_some_are_fitted(smile)
        found, surface = NO_PARAMETERS, None
        with np.errstate(all="ignore"):  # a search strays where the transform overflows
            if plan.starts.models:
                found = _parameters(plan, smile, deadline, report)
            if plan.request.fits_surface:
                surface = fitted_surface(smile, plan.request.sticky or "strike")
        return result_fields(plan, smile, found, surface), deadline.ran_out

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        fields, self.state.cut_short = outcome
        super().absorb(chunk, fields)

    @in_bulk()
    def result(self) -> CalibrationResult:
        return CalibrationResult(
            **self.state.outcome, compute_seconds=self.state.seconds, engine_version=ENGINE_VERSION
        )


def _worth_fitting(smile: Smile) -> Array:
    """Returns the places of the quotes that can move the fit. Far wings that cannot would take most of the time."""
    weights, expiry_of = smile.weights, smile.quotes.expiry_of
    greatest = np.zeros(len(smile.quotes.expiries))
    np.maximum.at(greatest, expiry_of, weights)
    is_given = ~np.isnan(smile.quotes.weights)
    return np.flatnonzero(weights > np.where(is_given, 0.0, _NEGLIGIBLE_WEIGHT * greatest[expiry_of]))


def _parameters(
    plan: CalibrationPlan, smile: Smile, deadline: Deadline, report: Callable[[float, float], None]
) -> Parameters:
    has_drops = Market(smile.terms).drops_by(smile.quotes.times[smile.weights > 0].max())
    ratios = first_ratios(smile) if has_drops else np.ones(len(smile.weights))
    search = _Search(plan, without_drops(smile, ratios), deadline, report)
    with suppress(OutOfTime), polling(deadline.check_time):
        search.run()
    volatilities = search.volatilities()
    for rounds_left in reversed(range(_MOST_ROUNDS if has_drops else 0)):
        before, ratios = ratios, measured_ratios(smile, search.terms(), volatilities, ratios)
        changes = np.nan_to_num(volatilities * (ratios - before))
        if np.average(changes**2, weights=smile.weights) < _SETTLED**2 or deadline.ran_out:
            break
        search.best = search.best._replace(converged=False)
        if rounds_left:
            with suppress(OutOfTime), polling(deadline.check_time):
                search.refine(without_drops(smile, ratios))
            volatilities = search.volatilities()
    if not np.isfinite(volatilities[_worth_fitting(smile)]).all():
        raise NumericalError("The model cannot price these quotes: give other starting values")
    return Parameters(search.terms(), search.best, volatilities * ratios)


class _Search:
    """The stages of one calibration. `best` is the best fit so far, so that a time limit can end it at any point."""

    def __init__(
        self, plan: CalibrationPlan, smile: Smile, deadline: Deadline, report: Callable[[float, float], None]
    ) -> None:
        self._plan = plan
        self._smile = smile
        self._deadline = deadline
        self._report = report
        self._used = _worth_fitting(smile)
        self._expiries = np.unique(smile.quotes.expiry_of[self._used])
        self._model, self._free = plan.starts.models[0], plan.starts.free
        self._times = np.maximum(smile.quotes.expiry_times, 0.0)
        self._held_period: int | None = None
        self._fineness = _FINENESSES[1]
        self._on_used: Array | None = None
        self.unknowns = Unknowns(
            self._model, self._free, Market(plan.market, plan.starts.term_structure).clock.at(self._times)
        )
        self.best = Fit(self.unknowns.coordinates(self._model), np.inf, np.zeros((1, 0)), converged=False)

    def run(self) -> None:
        """Compares starts on a sample of the quotes, then refines the best on all until the quadrature settles."""
        sample = ModelVolatilities(self._smile, self._rough_sample())
        if self._free:
            starts = [self.unknowns.coordinates(model) for model in self._plan.starts.models]
            own = 1 if set(self._plan.request.model.model_extra or ()) - {"term_structure"} else 0
            best_rough_fit(sample, self.unknowns, starts[:own], starts[own:], self._record_best)
        if self._plan.request.term_structure:
            self._add_clock_speeds()
            self._record_best(rough_fit(sample, self.unknowns, self.best.x), 1.0)
        is_hopeless = _HOPELESS * max(self._plan.request.max_rmse, _POOR) < self.best.error < np.inf
        if is_hopeless and len(self._used) > _MOST_ROUGH_QUOTES:
            return  # it is poor whatever more is done, and finer quadrature on every quote would never settle

        self.refine(self._smile)

    def refine(self, smile: Smile) -> None:
        """Moves the best fit to the nearest minimum on all of a smile's quotes."""
        surface = ModelVolatilities(smile, self._used)
        for fineness in _FINENESSES:
            found = self.best._replace(converged=True)
            if len(self.best.x):
                found = fine_fit(surface, self.unknowns, self.best.x, fineness)
            self.best, self._on_used = found._replace(converged=False), None
            candidate = self.unknowns.candidate(found.x)
            self._fineness = fineness + 1
            self._on_used = surface.volatilities(candidate, fineness + 1).values
            if np.abs(self._on_used - surface.volatilities(candidate, fineness).values).max() < _SETTLED:
                self.best = found
                return

    def _record_best(self, best: Fit, share: float) -> None:
        self.best = best._replace(converged=False)
        self._deadline.has_estimate = True
        self._report(_READ + (_SEARCHED - _READ) * share, best.error)

    def _rough_sample(self) -> Array:
        """Returns the places of quotes with a clear time value, evenly spread over the expiries and the strikes."""
        smile, used = self._smile, self._used
        deviations = smile.volatilities[used] * np.sqrt(smile.quotes.times[used])
        clear = used[time_value(smile.log_moneyness[used], deviations) > _CLEAR]
        places = clear if len(clear) else used
        places = places[np.lexsort([smile.quotes.strikes[places], smile.quotes.expiry_of[places]])]
        evenly: Array = places[
            np.linspace(0, len(places) - 1, min(len(places), _MOST_ROUGH_QUOTES)).round().astype(int)
        ]
        return evenly

    def _add_clock_speeds(self) -> None:
        """Adds a speed for the period before each fitted expiry.

        Unless some are fixed, the model's parameters can make up for any one speed, so the longest period's stays 1.
        """
        ends = self._times[self._expiries]
        starts = np.append(0.0, ends[:-1])
        periods = np.clip(self._times[:, None] - starts, 0.0, np.append((ends - starts)[:-1], np.inf))
        held = np.zeros(len(self._times))
        if not self._plan.request.fixed:
            self._held_period = int(np.argmax(ends - starts))
            held, periods = periods[:, self._held_period], np.delete(periods, self._held_period, axis=1)
        model = self.unknowns.candidate(self.best.x).model
        self.unknowns = Unknowns(self._model, self._free, held, periods)
        self.best = self.best._replace(x=self.unknowns.coordinates(model))

    def terms(self) -> AnyModel:
        """Returns the best fit's."""
        terms: AnyModel = self.unknowns.candidate(self.best.x).model.terms
        return terms.model_copy(update={"term_structure": self._term_structure()})

    def _term_structure(self) -> TermStructure | None:
        """Returns the fitted term structure, or the caller's own if none was fitted."""
        speeds = self.unknowns.speeds(self.best.x).tolist()
        if self._held_period is not None:
            speeds.insert(self._held_period, 1.0)
        if not speeds:
            return self._plan.starts.term_structure
        times = [self._smile.quotes.expiries[expiry] for expiry in self._expiries]
        return TermStructure(times=tuple(times), scales=tuple(np.clip(np.sqrt(speeds), *SCALES).tolist()))

    def volatilities(self) -> Array:
        """Returns the best fit's volatility at each quote that has one of its own, and NaN at the others."""
        volatilities = np.full(len(self._smile.volatilities), np.nan)
        if self._on_used is not None:
            volatilities[self._used] = self._on_used
        groups = self._smile.quotes.strike_groups()
        of_group = np.full(len(groups), np.nan)
        of_group[groups[self._used]] = volatilities[self._used]
        has_own = np.isfinite(self._smile.volatilities)
        volatilities[has_own] = of_group[groups[has_own]]
        if len(rest := np.flatnonzero(has_own & np.isnan(volatilities))):
            candidate = self.unknowns.candidate(self.best.x)
            volatilities[rest] = ModelVolatilities(self._smile, rest).volatilities(candidate, self._fineness).values
        return volatilities
