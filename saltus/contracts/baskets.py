"""Several underlyings: the level that a product reads, and how the members move together."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from saltus.contracts.base import Contract, Name, Price, Real, Whole, invalid, none_listed

MAX_MEMBERS = 100
MAX_CORRELATED = 2000
_ROUNDING = 1e-9  # a correlation that was computed may pass 1, or differ from its mirror, by so much


class Basket(Contract):
    """The level that a product reads in place of a price: the sum, the worst or the best of weight * price / initial."""

    take: Literal["sum", "worst", "best"]
    """How the members' performances become one level."""
    weights: Annotated[dict[Name, Annotated[Real, Field(ge=-1e12, le=1e12)]], Field(max_length=MAX_MEMBERS)] = {}
    """By name, and by default 1. In a sum they may be negative, as in a spread."""
    initial: Annotated[dict[Name, Price], Field(max_length=MAX_MEMBERS)] = {}
    """By name, the price that each is divided by, and by default 1. The members are those that either field names, or else
    all the underlyings."""

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if self.take != "sum" and min(self.weights.values(), default=1.0) <= 0:
            raise invalid(f"The {self.take} is taken of positive performances: give weights above 0", "weights")
        if self.members and not any(map(self.scale, self.members)):
            raise invalid("They are all 0: give some member a weight", "weights")
        return self

    @property
    def members(self) -> tuple[str, ...]:
        """Those that it names."""
        return tuple(self.weights | self.initial)

    @property
    def can_be_negative(self) -> bool:
        return min(self.weights.values(), default=0.0) < 0

    def scale(self, name: str) -> float:
        """Returns what a member's price is multiplied by, to give its performance."""
        return self.weights.get(name, 1.0) / self.initial.get(name, 1.0)


Correlation = Annotated[Real, Field(ge=-1 - _ROUNDING, le=1 + _ROUNDING)]
_Row = Annotated[dict[Name, Correlation], Field(max_length=MAX_CORRELATED)]
Matrix = Annotated[dict[Name, _Row], Field(max_length=MAX_CORRELATED)]


def why_no_matrix(matrix: Matrix) -> str | None:
    """Returns what is wrong with the entries of a matrix, and the cure; or None."""
    for first, row in matrix.items():
        for second, value in row.items():
            mirror = 1.0 if first == second else matrix.get(second, {}).get(first, value)
            if abs(value - mirror) > _ROUNDING:
                if first == second:
                    return f"That of {first} with itself is {value:g}: give correlations, not covariances"
                return f"That of {first} and {second} is given as both {value:g} and {mirror:g}: give it once"
    return None


class FromHistory(Contract):
    """Correlations that are estimated from the underlyings' closes."""

    from_history: Annotated[int, Field(strict=True, ge=10, le=10_000), Whole]
    """How many of the last daily returns to take. They are log returns, net of dividends and splits."""
    underlyings: Annotated[list[Name], Field(max_length=MAX_CORRELATED)] = none_listed()
    """Whose to estimate. Absent, those of every member of a basket in the request."""


def correlations_form(value: Any) -> str:
    if isinstance(value, dict):
        return "[matrix]" if isinstance(value.get("from_history", {}), dict) else "[history]"
    return "[history]" if isinstance(value, FromHistory) else "[name]" if isinstance(value, str) else "[number]"


class CorrelationMatrix(Contract):
    """A matrix to store. The body may also be the value of this one field alone."""

    correlations: Annotated[
        Annotated[Matrix, Tag("[matrix]")] | Annotated[FromHistory, Tag("[history]")], Discriminator(correlations_form)
    ]
    """`{a: {b: value}}`, as `DataFrame.corr().to_dict()` gives it; or how to estimate it from the stored closes."""

    @model_validator(mode="before")
    @classmethod
    def _may_be_bare(cls, data: Any) -> Any:
        given = data["correlations"] if isinstance(data, dict) and list(data) == ["correlations"] else data
        if not isinstance(given, dict | FromHistory):
            raise invalid('Give each pair by its names, as {"A": {"B": 0.6}}', "correlations")
        return {"correlations": given}


Correlations = Annotated[
    Annotated[Correlation, Tag("[number]")]
    | Annotated[Matrix, Tag("[matrix]")]
    | Annotated[Name, Tag("[name]")]
    | Annotated[FromHistory, Tag("[history]")],
    Discriminator(correlations_form),
    Field(
        description="Of the prices' Brownian motions: one number for every pair; `{a: {b: value}}`, in either order or "
        'both; the name of a stored matrix; or `{"from_history": 250}`, to estimate them from so many daily returns.'
    ),
]
SharedJumps = Annotated[
    Real,
    Field(
        ge=0,
        le=1,
        description="The share of the least intensity, or of the slowest random clock, that the members have in common. "
        "It is required where two members jump.",
    ),
]
