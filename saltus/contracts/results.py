"""What a caller gets back."""

import datetime
import html
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import ConfigDict, JsonValue

from saltus.contracts.base import Contract, absent, none_listed
from saltus.contracts.methods import MethodThatRan
from saltus.contracts.tables import Table

_FINEST_RELATIVE_ERROR = 1e-7  # a smaller error is not shown, and the value gets no more digits than this one gives
_SMALLEST_FIXED_POINT = 1e-9  # anything smaller would be mostly zeros, so it is shown with an exponent


class Answer(Contract):
    model_config = ConfigDict(json_schema_serialization_defaults_required=True)


class Estimate(Answer):
    """The true value lies within 4*std_error + bias of `value`."""

    value: float
    """In currency units for a price; for a Greek, per unit of what it is the derivative in."""
    std_error: float
    """Standard error, in the units of `value`. 0 for a deterministic method."""
    bias: float | None
    """Estimated size of every error that more paths would not remove, in the units of `value`."""
    estimator: str
    """What produced this number."""

    @property
    def error(self) -> float:
        """What a tolerance bounds."""
        return math.hypot(self.std_error, self.bias or 0.0)


def format_estimate(estimate: Estimate | None) -> str:
    """Returns `value ± error`, both to the second digit of the error; or the value alone, if that is negligible."""
    if estimate is None:
        return ""
    resolution = max(estimate.error, _FINEST_RELATIVE_ERROR * abs(estimate.value))
    if max(abs(estimate.value), resolution) < _SMALLEST_FIXED_POINT:
        return f"{estimate.value:z.2g}"
    decimals = max(1 - math.floor(math.log10(resolution)), 0)
    value = f"{estimate.value:,.{decimals}f}"
    if estimate.error < resolution:
        return value
    return f"{value} ± {estimate.error:,.{decimals}f}"


def estimate_table(title: str, estimates: Mapping[str, Estimate]) -> Table:
    """Returns a table with a row for each named estimate."""
    rows = []
    for name, estimate in estimates.items():
        bias = "not estimated" if estimate.bias is None else f"{estimate.bias:.2g}"
        rows.append([name, f"{estimate.value:.8g}", f"{estimate.std_error:.2g}", bias, estimate.estimator])
    return Table(title, ["", "value", "standard error", "bias", "estimator"], rows)


def estimate_columns(estimates: Mapping[str, Estimate | None]) -> dict[str, float | None]:
    """Returns three cells of a row for each named estimate: its value, its standard error and its bias."""
    cells: dict[str, float | None] = {}
    for name, each in estimates.items():
        figures = (each.value, each.std_error, each.bias) if each else (None, None, None)
        cells.update(zip((name, f"{name}_std_error", f"{name}_bias"), figures, strict=True))
    return cells


class TradeFailure(Answer):
    """Why a trade could not be valued."""

    field: str
    """What is at fault."""
    message: str
    """Why, and the cure."""


MOST_LISTED = 20
"""How many names a notice lists, so that it stays short enough to read."""


class Notice(Answer):
    """Something that the reader of a result should know."""

    code: str
    """A fixed name, for programs."""
    message: str
    """What happened, and what to do about it."""

    def about(self, subject: str) -> "Notice":
        """Returns the notice for a reader who must be told what it is about."""
        return Notice(code=self.code, message=f"{subject}: {self.message}")


def by_code(notices: Iterable[Notice]) -> list[Notice]:
    """Returns one notice for each code, which holds the first few of its messages."""
    messages: dict[str, dict[str, None]] = defaultdict(dict)
    for notice in notices:
        messages[notice.code][notice.message] = None
    return [Notice(code=code, message=listed(own, " ")) for code, own in messages.items()]


def listed(names: Iterable[object], separator: str = ", ") -> str:
    """Returns the first few names, and how many more there are."""
    texts = list(map(str, names))
    more = f" and {len(texts) - MOST_LISTED:,} more" if len(texts) > MOST_LISTED else ""
    return separator.join(texts[:MOST_LISTED]) + more


class Computed(Answer):
    warnings: list[Notice]
    """Empty when all is well."""
    compute_seconds: float
    """Time spent computing, in seconds."""
    engine_version: str
    """The release, and a hash of the library's sources."""

    def _tables(self) -> list[Table]:
        """Returns what a person reads of it. A table may have no rows."""
        raise NotImplementedError

    def _records(self) -> list[dict[str, Any]]:
        """Returns the rows of `to_frame`."""
        raise NotImplementedError

    def to_frame(self) -> Any:
        """Returns its rows as a pandas data frame: the estimates, products, quotes, trades, times or points."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._records())

    def __str__(self) -> str:
        tables = [table.abridged().as_text() for table in tables_of(self)]
        return "\n\n".join([*tables, *(f"warning {each.code}: {each.message}" for each in self.warnings)])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        warnings = [f"<p><b>{html.escape(each.code)}</b> {html.escape(each.message)}</p>" for each in self.warnings]
        return "".join([*(table.abridged().as_html() for table in tables_of(self)), *warnings])


def records_of(result: Computed) -> list[dict[str, Any]]:
    """Returns a result's rows, as `to_frame` has them."""
    return result._records()


def tables_of(result: Computed) -> list[Table]:
    """Returns those of a result's tables that have any rows."""
    return [table for table in result._tables() if table.rows]


class Result(Computed):
    method: MethodThatRan
    """The method that ran, with every option filled in."""
    paths: int
    """Number of paths behind the estimates."""
    seed: int
    """The request's seed."""
    converged: bool
    """Whether the accuracy that was asked for was reached."""
    diagnostics: dict[str, JsonValue]
    """What the method chose or found on the way. For people: the keys vary with the method."""


class BucketValue(Answer):
    """A Greek in one bucket."""

    time: float | datetime.date
    """Its node as it was asked for, or its dividend's ex-date as the market has it."""
    moneyness: float | None = None
    """Null for a bucket that is only by time."""
    underlying: str | None = None
    """In a basket or a risk run, whose dividend it is. Null for any other bucket."""
    value: Estimate
    """The derivative of the price in the bucket's move."""


BucketValues = dict[str, list[BucketValue]]


def labelled(buckets: BucketValues) -> dict[str, Estimate]:
    """Returns the buckets' estimates for a table, by labels such as `rho_by_time 0.25` and `dividends ACME 2027-03-04`."""
    estimates: dict[str, Estimate] = {}
    for of, values in buckets.items():
        for each in values:
            time = f"{each.time:.4g}" if isinstance(each.time, float) else str(each.time)
            label = " ".join(
                filter(None, [of, each.underlying, time, f"{each.moneyness:.4g}" if each.moneyness else None])
            )
            while label in estimates:
                label += "′"
            estimates[label] = each.value
    return estimates


ByUnderlying = dict[str, dict[str, Estimate]]
ByPair = dict[str, ByUnderlying]


def by_whose(greeks: Iterable[tuple[Sequence[str], Any]]) -> dict[str, Any]:
    """Returns the fields `greeks`, `by_underlying` and `by_pair`. A key is the names that a Greek is of, and then its own."""
    fields: dict[str, Any] = {"greeks": {}}
    for (*whose, name), estimate in greeks:
        own = fields.setdefault(("greeks", "by_underlying", "by_pair")[len(whose)], {})
        for each in whose:
            own = own.setdefault(each, {})
        own[name] = estimate
    return fields


def labelled_by_name(by_underlying: ByUnderlying, by_pair: ByPair) -> dict[str, Estimate]:
    """Returns the Greeks of members and of pairs for a table, by labels such as `delta ACME` and `correlation ACME BOLT`."""
    by_names = by_underlying | {f"{a} {b}": own for a, row in by_pair.items() for b, own in row.items()}
    return {f"{greek} {names}": each for names, own in by_names.items() for greek, each in own.items()}


class Valuation(Answer):
    price: Estimate
    """Present value of one unit."""
    greeks: dict[str, Estimate]
    """By name, with `model.*` spelt out. A basket has `theta`, `rho` and the sums of its members' Greeks in cash."""
    by_underlying: ByUnderlying = none_listed({})
    """For a basket: each member's Greeks."""
    by_pair: ByPair = none_listed({})
    """For a basket: `correlation` and `cross_gamma`, by two names in the order of the request."""
    buckets: BucketValues = {}
    """By the names in the request's `buckets.of`, each in the order of time."""
    implied_volatility: float | None = None
    """For a European: its Black-Scholes volatility, per square root of a year. Null where none exists."""

    @property
    def risks(self) -> dict[str, Estimate]:
        """The Greeks and the buckets, by their labels in a table."""
        return self.greeks | labelled_by_name(self.by_underlying, self.by_pair) | labelled(self.buckets)


class TemplateUsed(Answer):
    """The template that a script was made from."""

    name: str
    """As the trade gave it."""
    version: int
    """As `/v1/templates/{name}/versions` lists it. That of a built-in one is 1."""


class ExpectedCashFlow(Answer):
    """What a trade is expected to do on one date, under the pricing measure."""

    time: float
    """In years from today."""
    date: datetime.date | None
    """Its day, if the market has a valuation date."""
    expected: Estimate
    """The mean of what it pays then, not discounted."""
    end_probability: Estimate
    """The chance that this is its last date."""


class PriceResult(Result, Valuation):
    """A price and its Greeks."""

    solved: Estimate | None = absent()
    """With `solve`: the number that gives the price. The rest of the result is at that value."""
    cash_flows: list[ExpectedCashFlow] | None = absent()
    """If they were asked for: each date on which the trade can pay or end."""
    expected_life: Estimate | None = absent()
    """With them: the mean time to its last date, in years."""
    template: TemplateUsed | None = absent()
    """For a script that names one."""

    @property
    def _estimates(self) -> dict[str, Estimate]:
        named = {"solved": self.solved, "price": self.price, **self.risks, "expected_life": self.expected_life}
        return {name: each for name, each in named.items() if each}

    def _tables(self) -> list[Table]:
        flows = [
            [str(each.date or f"{each.time:.4g}"), *map(format_estimate, (each.expected, each.end_probability))]
            for each in self.cash_flows or ()
        ]
        return [
            estimate_table("Estimates", self._estimates),
            Table("Cash flows", ["time", "expected", "end probability"], flows),
        ]

    def _records(self) -> list[dict[str, Any]]:
        return [{"name": name, **dict(each)} for name, each in self._estimates.items()]


class LevelReport(Answer):
    """One level of a multilevel run."""

    cutoff: float | None
    """The smallest jump that is simulated, in log price. Null where there is no cutoff."""
    sticks: int | None = None
    """The number of sticks."""
    steps: int | None = None
    """The number of time steps."""
    paths: int
    """How many paths were drawn."""
    mean: float
    """Of the level's correction to the first output."""
    variance: float
    """Of that correction, on one path."""
    cost: float
    """The modelled cost of one path, in seconds."""


class Progress(Answer):
    """How far a computation has come."""

    fraction: float = 0.0
    """Estimated share of the work that is done, from 0 to 1."""
    paths: int = 0
    """Number of paths so far."""
    estimate: Estimate | None = None
    """The running estimate of the price, of the expected drawdown, or of a calibration's error."""
    seconds_left: float | None = None
    """Estimated time to go, in seconds."""
    levels: list[LevelReport] = []
    """For a multilevel run, its levels so far."""
