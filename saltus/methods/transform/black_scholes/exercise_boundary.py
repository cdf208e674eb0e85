"""Black–Scholes Americans as puts on a strike of 1, and back. A call is a put with the spot and the strike swapped."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.claims.forms import American
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.greeks import Greek
from saltus.methods.common.early_exercise import boundary_diagnostics, held_or_exercised
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings, Solver
from saltus.methods.core.problem import Problem
from saltus.methods.transform.black_scholes import boundary_levels as levels
from saltus.models.base import STRETCH, TIME
from saltus.numerics.arrays import Array

_DEFAULT_PRECISION = 1e-4  # a Greek with no tolerance is refined to this share of its size at the money


class _AsPut(NamedTuple):
    """An American option as a put on a strike of 1."""

    fields: tuple[float, float, float, float]
    """Those of a `Put`."""
    to_outputs: Array
    """What each of the put's figures adds to each output."""
    wanted: list[float]
    """The error that is allowed in each figure."""


def _option(problem: Problem) -> StrikePayoff:
    return problem.claim.needed_form(American).option


def _in_figures(greek: Greek, problem: Problem, is_call: bool, deviation: float) -> dict[int, float]:
    """Returns a Greek of the option as multiples of the put's figures, in units of the put's strike."""
    spot, time = problem.market.spot, problem.horizon
    if greek.is_gamma:
        return {levels.BEND: 1 / spot**2}
    if greek.in_spot:
        return {levels.PRICE: 1 / spot, levels.SLOPE: -1 / spot} if is_call else {levels.SLOPE: 1 / spot}
    if greek.wrt == TIME:
        return {levels.BY_TIME_LEFT: -1 / time}
    if greek.wrt:
        return {levels.BY_DEVIATION: greek.wrt_slope * (deviation / 2 if greek.wrt == STRETCH else math.sqrt(time))}
    return {levels.BY_RATE if bool(greek.rate_slope) != is_call else levels.BY_YIELD: time}


def _as_put(problem: Problem) -> _AsPut:
    option, market, time = _option(problem), problem.market, problem.horizon
    is_call, deviation = option.side > 0, problem.model.terms.sigma * math.sqrt(time)
    short_rate = problem.world.discounting.short_rate
    rate, dividend_yield = short_rate * time, (short_rate - market.short_carry) * time
    log_spot = math.log(market.spot / option.strike)
    fields = (-log_spot, dividend_yield, rate, deviation) if is_call else (log_spot, rate, dividend_yield, deviation)
    scale = (market.spot if is_call else option.strike) / problem.discount

    narrow = min(deviation, 1.0)
    sizes = {levels.PRICE: narrow, levels.BEND: 1 / deviation, levels.BY_TIME_LEFT: narrow}
    rows = [{levels.PRICE: 1.0}, *(_in_figures(greek, problem, is_call, deviation) for greek in problem.greeks)]
    to_outputs, wanted = np.zeros((len(rows), levels.FIGURES)), [math.inf] * levels.FIGURES
    for output, (row, tolerance) in enumerate(zip(rows, problem.tolerances.tolist(), strict=True)):
        for figure, multiple in row.items():
            to_outputs[output, figure] = scale * multiple
            allowed = tolerance / abs(scale * multiple * len(row))
            wanted[figure] = min(
                wanted[figure], allowed if tolerance < math.inf else _DEFAULT_PRECISION * sizes.get(figure, 1.0)
            )
    return _AsPut(fields, to_outputs, wanted)


class BoundarySolver(Solver):
    """Values Black–Scholes Americans, all in one call of the kernel."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._row_of = {problem: row for row, problem in enumerate(problems)}

    @cached_property
    def _puts(self) -> list[_AsPut]:
        return [_as_put(problem) for problem in self._row_of]

    @cached_property
    def _solved(self) -> tuple[Array, Array, Array]:
        fields, _, wanted = zip(*self._puts, strict=True)
        return levels.solve_puts(np.array(fields), np.array(wanted), levels.rules())

    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        row, option = self._row_of[problem], _option(problem)
        figures, errors, nodes = (array[row] for array in self._solved)
        to_outputs = self._puts[row].to_outputs[:, : levels.MARGIN]
        held = Solution((to_outputs * figures[:-1]).sum(1), (np.abs(to_outputs) * errors[:-1]).sum(1))
        margin, margin_error = float(figures[levels.MARGIN]), float(errors[levels.MARGIN])
        boundary = problem.market.spot * math.exp(option.side * margin) if margin < math.inf else math.nan
        diagnostics = boundary_diagnostics(boundary, boundary * margin_error) | {"boundary_nodes": int(nodes)}
        return Findings(*held_or_exercised(problem, option, held, margin, margin_error), diagnostics)
