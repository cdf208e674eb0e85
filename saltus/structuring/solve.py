"""The value of one term that gives a price.

The search runs on rough prices, which a simulation takes from a few paths that never change. The root is then corrected
at the accuracy that was asked for. Its error is that of the price there, and what that still misses by, over the slope.
"""

import math
import time
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from saltus.computation import Chunk, Outcome, PriceInOneChunk
from saltus.contracts.requests import Accuracy, PriceRequest
from saltus.contracts.results import Estimate, PriceResult, Progress
from saltus.errors import InvalidRequest, refusal
from saltus.methods.core.method import Pricing
from saltus.methods.core.problem import PRICE
from saltus.methods.core.reporting import CUT_SHORT
from saltus.planning.request import plan_price
from saltus.planning.solve import at_value, start_of_search

_ROUGH_PATHS = 2**13
_ROUGHER = 30  # times the tolerance, for a grid's rough prices
_OF_TOLERANCE = 0.1  # a price that is this near has been found, even if its own error is smaller
_ROUNDING = 1e-13  # of the notional

_FIRST_STEP, _STEP_FROM_ZERO = 0.05, 0.01  # of the start, and in the term's own units
_MOST_GROWTH = 30  # of a step, over the span that has been tried
_MOST_TRIES, _MOST_RETREATS, _MOST_CORRECTIONS = 60, 12, 4
_SCANNED = 8  # parts of `between`, if both its ends miss on one side
_CLEAR = 5  # a simulated slope is taken over a change in the price of so many errors
_ON_THE_LINE = 1e-6  # of its error: a first secant that misses by less shows a price that is linear in the term
_LEAST_SECONDS = 1e-3


class _Point(NamedTuple):
    value: float
    miss: float
    """The price there, less the one that is wanted."""
    error: float


def _secant(one: _Point, other: _Point) -> float:
    return (other.miss - one.miss) / (other.value - one.value)


class _Search:
    def __init__(self, request: PriceRequest, pricing_of: Callable[[PriceRequest], Pricing]) -> None:
        assert request.solve
        self._request, self._asked, self._pricing_of = request, request.solve, pricing_of
        self._ends_at = time.perf_counter() + (request.accuracy.max_seconds or math.inf)
        self._low, self._high = request.solve.between or (-math.inf, math.inf)
        plan, accuracy = plan_price(request), request.accuracy
        goal, self._draws_paths = plan.problem.goal, plan.method.draws_paths
        tolerance = 0.0 if plan.method.is_quick else goal.tolerances.get(PRICE, 0.0)
        self._near = max(_OF_TOLERANCE * tolerance, _ROUNDING * goal.notional)
        self._price_alone = accuracy.model_copy(update={"greek_tolerances": {}})
        self._rough = self._price_alone.model_copy(update={"tolerance": _ROUGHER * tolerance or accuracy.tolerance})
        if self._draws_paths:
            self._rough = Accuracy(paths=min(accuracy.paths or _ROUGH_PATHS, _ROUGH_PATHS))
        self._points: list[_Point] = []
        self._in_full: dict[float, PriceResult] = {}

    def _result(
        self, value: float, accuracy: Accuracy | None, on_progress: Callable[[Progress], None] | None = None
    ) -> PriceResult:
        """Returns the price alone at this accuracy or, with None, all that the request asks for."""
        request = at_value(self._request, value)
        if accuracy:
            request = request.model_copy(
                update={"greeks": [], "buckets": None, "cash_flows": False, "accuracy": accuracy}
            )
        if self._ends_at < math.inf:
            seconds = max(self._ends_at - time.perf_counter(), _LEAST_SECONDS) / (2 if accuracy else 1)
            request = request.model_copy(
                update={"accuracy": request.accuracy.model_copy(update={"max_seconds": seconds})}
            )
        return self._pricing_of(request).run(on_progress)

    def _point(self, value: float, price: Estimate) -> _Point:
        return _Point(value, price.value - self._asked.price, price.error)

    def _try(self, value: float, towards: float) -> _Point | None:
        """Returns the rough price at a value or, where the product cannot have that, part of the way back."""
        for _ in range(_MOST_RETREATS):
            if any(each.value == value for each in self._points):
                return None
            try:
                # A price is linear in a coupon, so a grid's first secant is likely to be the answer.
                if len(self._points) == 2 and not self._draws_paths:
                    self._in_full[value] = self._result(value, None)
                result = self._in_full.get(value) or self._result(value, self._rough)
                self._points.append(self._point(value, result.price))
                return self._points[-1]
            except InvalidRequest:
                if not self._points:
                    raise
                value = (value + towards) / 2
        return None

    def _next(self) -> float | None:
        """Returns the value to try next, or None if there is nowhere left to look. It is the secant's root while that gains."""
        by_value = sorted(self._points)
        best, second = sorted(by_value, key=lambda each: abs(each.miss))[:2]
        slope, is_gaining = _secant(best, second), self._points[-1] in (best, second)
        root = best.value - best.miss / slope if slope and is_gaining else math.nan
        if brackets := [ends for ends in pairwise(by_value) if ends[0].miss * ends[1].miss < 0]:
            low, high = min(brackets, key=lambda ends: min(abs(each.miss) for each in ends))
            return root if low.value < root < high.value else (low.value + high.value) / 2
        first, last = by_value[0].value, by_value[-1].value
        reach = _MOST_GROWTH * (last - first)
        below, above = max(first - reach, self._low), min(last + reach, self._high)
        if below < first > root or above > last < root:
            return min(max(root, below), above)
        if ends := [end for end in (below, above) if end not in (first, last)]:  # on a flat stretch, each way in turn
            return ends[len(self._points) % len(ends)]
        gap, middle = max((b.value - a.value, (a.value + b.value) / 2) for a, b in pairwise(by_value))
        return middle if gap > (last - first) / _SCANNED else None

    def _rough_root(self) -> _Point:
        """Returns the point that misses least once the search has ended, or refuses a price that is out of reach."""
        start, term = start_of_search(self._request), self._asked.term
        self._try(start, start)
        step = min(_FIRST_STEP * abs(start) or _STEP_FROM_ZERO, (self._high - start) / 2)
        if not (self._try(start + step, start) or self._try(start - step, start)):
            raise refusal("solve.for", f"The product can have no other {term} near {start:g}: start elsewhere")
        for _ in range(_MOST_TRIES):
            best = min(self._points, key=lambda each: abs(each.miss))
            blur = max(best.error, self._points[0].error if best.value in self._in_full else 0.0)
            if abs(best.miss) <= max(blur / 2, self._near) or (value := self._next()) is None:
                break
            nearest = min(self._points, key=lambda each: abs(each.value - value))
            if not self._try(value, nearest.value):
                self._close_side(value)
        least, most = (extreme(self._asked.price + each.miss for each in self._points) for extreme in (min, max))
        tried, slack = (
            f"From {min(self._points).value:.6g} to {max(self._points).value:.6g}",
            max(blur, self._near),
        )
        if most - least <= self._near:
            raise refusal("solve.for", f"{tried}, {term} does not move the price: solve for another, or give between")
        if not least - slack <= self._asked.price <= most + slack:
            found = f"{tried}, {term} gives prices from {least:.6g} to {most:.6g}"
            raise refusal("solve.price", f"{found}: ask for one of those, or give another range in between")
        return best

    def _close_side(self, value: float) -> None:
        """Looks no further on the side of a value that the product cannot have."""
        first, last = min(self._points).value, max(self._points).value
        self._low, self._high = first if value <= first else self._low, last if value >= last else self._high

    def _slope(self, root: _Point) -> float:
        """Returns the price's slope in the term near the root, over a step that stands clear of the errors."""
        others = [each for each in self._points if each.miss != root.miss]
        clear = [each for each in others if abs(each.miss - root.miss) > _CLEAR * max(root.error, self._near)]
        slope = _secant(
            root, min(clear or others, key=lambda each: abs(each.value - root.value) * (1 if clear else -1))
        )
        is_straight = len(self._points) == 3 and abs(root.miss) <= _ON_THE_LINE * root.error
        if is_straight or not (self._draws_paths and root.error):
            return slope
        ends = [self._try(root.value + side * _CLEAR * root.error / slope, root.value) or root for side in (-1, 1)]
        return (ends[0] != ends[1] and _secant(*ends)) or slope

    def solved(self, on_progress: Callable[[Progress], None]) -> PriceResult:
        """Returns the result at the value that gives the price, with that value as `solved`."""
        point = self._rough_root()
        slope = self._slope(point)
        value = point.value if point.value in self._in_full else point.value - point.miss / slope
        if self._draws_paths:  # the rough root is off by its noise, so the Greeks wait for a better one
            point = self._point(value := self._inside(value), self._result(value, self._price_alone, on_progress).price)
            value = point.value - point.miss / slope
        for _ in range(_MOST_CORRECTIONS):
            value = self._inside(value)
            result = self._in_full.get(value) or self._result(value, None, on_progress)
            point, is_late = self._point(value, result.price), time.perf_counter() > self._ends_at
            is_found = abs(point.miss) <= max(point.error, self._near) * (2 if self._draws_paths else 1)
            if is_found or is_late:
                break
            value -= point.miss / slope
        price = result.price
        bias = None if price.bias is None else (price.bias + abs(point.miss)) / abs(slope)
        solved = Estimate(value=point.value, std_error=price.std_error / abs(slope), bias=bias, estimator="secant")
        if is_found:
            return result.model_copy(update={"solved": solved})
        if not is_late:
            message = f"The price jumps past it as {self._asked.term} passes {point.value:.6g}: ask for another price"
            raise refusal("solve.price", message)
        warnings = list(dict.fromkeys([*result.warnings, CUT_SHORT]))
        return result.model_copy(update={"solved": solved, "converged": False, "warnings": warnings})

    def _inside(self, value: float) -> float:
        return min(max(value, self._low), self._high)


class Solved(PriceInOneChunk):
    """A request that has `solve`. `pricing_of` gives the computation of one that has not."""

    def __init__(self, request: PriceRequest, pricing_of: Callable[[PriceRequest], Pricing]) -> None:
        super().__init__()
        self.max_seconds = request.accuracy.max_seconds
        self._request, self._pricing_of = request, pricing_of

    def compute(self, chunk: Chunk) -> Outcome:
        return _Search(self._request, self._pricing_of).solved(self.on_progress).model_dump(mode="json")
