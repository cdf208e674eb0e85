"""The results of many options, as the lists that a chunk hands on. One option's `PriceResult` is made from them on demand."""

from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python

from saltus.batch.columns import Columns
from saltus.contracts.results import PriceResult
from saltus.methods.core.reporting import greeks_and_buckets, implied_volatilities
from saltus.numerics.arrays import with_nulls
from saltus.version import ENGINE_VERSION


class PriceColumns(NamedTuple):
    places: list[int]
    """In the request."""
    values: list[list[float]]
    biases: list[list[float]]
    """Both have a list for the price, and one for each Greek."""
    volatilities: list[float | None]
    estimator: str
    common: dict[str, Any]
    """The fields that are the same in every result. In place of a Greek's estimate stands the number of its list."""

    @classmethod
    def of(cls, columns: Columns, places: list[int]) -> "PriceColumns":
        """`places` has that in the request of each trade that was offered to the columns."""
        plan, values, biases = columns.plan, columns.values.T + 0.0, columns.biases.T
        volatilities = implied_volatilities(columns.options, plan.problem.world, values[0], biases[0])
        common = {
            **greeks_and_buckets(plan, range(1, len(values))),
            "method": plan.options.model_dump(),
            "paths": 0,
            "seed": plan.problem.goal.seed,
            "converged": True,
            "diagnostics": {},
            "warnings": [],
            "compute_seconds": 0.0,
            "engine_version": ENGINE_VERSION,
        }
        own = [places[rank] for rank in columns.places]
        return cls(
            own,
            values.tolist(),
            biases.tolist(),
            with_nulls(volatilities),
            plan.method.name,
            to_jsonable_python(common),
        )

    def result(self, rank: int) -> PriceResult:
        estimates = [
            {"value": values[rank], "std_error": 0.0, "bias": biases[rank], "estimator": self.estimator}
            for values, biases in zip(self.values, self.biases, strict=True)
        ]
        greeks, buckets = self.common["greeks"], self.common["buckets"]
        own = {
            "price": estimates[0],
            "greeks": {name: estimates[number] for name, number in greeks.items()},
            "buckets": {
                of: [each | {"value": estimates[each["value"]]} for each in own] for of, own in buckets.items()
            },
            "implied_volatility": self.volatilities[rank],
        }
        return PriceResult.model_validate(self.common | own)
