"""A figure is three numbers along an array's last axis: a value, its variance and its bias.

Each trade has its own random numbers, so all three add.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from saltus.contracts.results import Estimate
from saltus.numerics.arrays import Array

VALUE, VARIANCE, BIAS = range(3)
"""The places of the three. A bias that is not known is NaN."""


def figure_of(estimate: Estimate) -> tuple[float, float, float]:
    return estimate.value, estimate.std_error**2, math.nan if estimate.bias is None else estimate.bias


def as_numbers(estimates: Sequence[dict[str, Any]]) -> Array:
    """Returns a figure for each estimate's fields."""
    return np.array([[each["value"], each["std_error"] ** 2, each["bias"]] for each in estimates], dtype=float)


def converted(figures: Array, rate: float) -> Array:
    """Returns figures times a number."""
    in_other_units: Array = figures * [rate, rate**2, abs(rate)] if rate else np.zeros_like(figures)
    return in_other_units


def summed(figure: Iterable[float]) -> Estimate:
    """Returns the estimate of a sum."""
    value, variance, bias = map(float, figure)
    return Estimate(
        value=value + 0.0, std_error=math.sqrt(variance), bias=None if math.isnan(bias) else bias, estimator="sum"
    )


def total(parts: Iterable[tuple[Estimate, float]]) -> Estimate:
    """Returns the sum of estimates, each times its rate."""
    table = [(each.value, each.std_error, each.bias, rate) for each, rate in parts]
    values, std_errors, biases, rates = np.array(table, dtype=float).reshape(-1, 4).T
    return summed([math.fsum(values * rates), (std_errors**2 * rates**2).sum(), (biases * np.abs(rates)).sum()])
