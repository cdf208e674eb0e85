"""What a method declares in the registry, and the plan that it makes for a trade."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.linear import CashFlow
from saltus.claims.strike_payoff import StrikePayoff
from saltus.computation import Computation
from saltus.contracts.buckets import BucketKind
from saltus.contracts.methods import MethodThatRan
from saltus.contracts.results import Notice, PriceResult, TemplateUsed
from saltus.laws.cache import TableStore
from saltus.market.buckets import Node
from saltus.market.greeks import Greek
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.methods.core.problem import Goal, OnePriceOptions, Problem
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number
from saltus.programs.interpreter import Right

Subject = TypeVar("Subject")
Options = TypeVar("Options", bound=MethodThatRan)

Pricing: TypeAlias = Computation[Any, PriceResult]
"""The computation of one trade's price and Greeks."""
Wanted: TypeAlias = Callable[[Array], Array]
"""Gives the errors that would do for some options' outputs, from their values. Both have a row for each option."""


@dataclass(frozen=True)
class Need(Generic[Subject]):
    """Something that must hold of a claim, of a model, or of the problem as a whole."""

    text: str
    """It follows the word "needs", in refusals and in the docs."""
    holds: Callable[[Subject], bool]


def first_unmet(needs: Sequence[Need[Subject]], subject: Subject) -> str | None:
    """Returns the text of the first need that does not hold, or None if all do."""
    for need in needs:
        if not need.holds(subject):
            return need.text
    return None


LEVY: Need[TransformModel[Any]] = Need("a Lévy model", lambda model: isinstance(model, Levy))
INVERTIBLE: Need[TransformModel[Any]] = Need(
    "a transform that decays, which watanabe's does not", lambda model: model.is_invertible
)
STEADY: Need[Problem] = Need(
    "a forward that grows at one rate, with no discrete dividend, no term structure and no buckets",
    lambda each: each.is_steady,
)
ONE_UNDERLYING: Need[World] = Need(
    "one underlying, with no basket and no quanto drift, which has a surface or whose prices scale with the spot",
    lambda world: world.dependence is None and (world.only.model.scales_with_spot or world.only.market.has_surface),
)
ONE_SCALING_UNDERLYING: Need[World] = Need(
    "one underlying, with no basket and no quanto drift, whose prices scale with the spot, as under no surface",
    lambda world: world.dependence is None and world.only.model.scales_with_spot,
)
"""Grids that serve many spots, paths that are shifted to another spot, and `SpotTie` all rest on it."""


def no_density(problem: Problem, greeks: list[str]) -> Notice:
    """Returns the warning for Greeks that rest on a density which the model lacks."""
    message = (
        f"{problem.model.name} has no density, so {', '.join(greeks)} may not exist here. Each is the slope of a "
        "smoothed price, and changes with the smoothing, so its bias is unknown. Use scenarios instead."
    )
    return Notice(code="no_density", message=message)


class ReportedGreek(NamedTuple):
    """One Greek of a result, as a multiple of one that is computed."""

    name: str
    of: str | None
    """None for a bucket that moves nothing which the trade reads."""
    factor: float
    errors: Mapping[str, float]
    """Where the computed Greek's slopes are not exact, its bias grows by these shares of these outputs."""
    node: Node | None = None
    """If it is a bucket."""
    whose: tuple[str, ...] = ()
    """The member of a basket, or the pair, that it is of."""

    def added_bias(self, outputs: Mapping[str, Number]) -> Number:
        """Returns by how much the computed Greek's bias grows, given the outputs' values by name."""
        return sum(share * abs(outputs[name]) for name, share in self.errors.items())


@dataclass(frozen=True, eq=False)
class Plan:
    """All that has been decided about how to value a trade. Nothing is decided after it."""

    method: "Method[Any]"
    options: MethodThatRan
    """As the result will echo them."""
    problem: Problem
    cash_flows: tuple[CashFlow, ...] = ()
    """What the trade pays besides the problem's claim."""
    warnings: tuple[Notice, ...] = ()
    pinned: frozenset[str] = frozenset()
    """The outputs with no estimate of their bias, such as those that rest on an approximation which the caller chose."""
    reported: tuple[ReportedGreek, ...] = ()
    """The Greeks that the result is to give."""
    bucket_kinds: tuple[BucketKind, ...] = ()
    """The lists of buckets that it is to give. That of the dividends may be empty."""
    european: StrikePayoff | None = None
    """The option whose implied volatility the result is to give."""
    rights_today: tuple[Right, ...] = ()
    template: TemplateUsed | None = None
    """Both are the trade's."""

    @property
    def is_never_negative(self) -> bool:
        """Whether the whole trade pays at least 0 on every path."""
        return self.problem.claim.hints.is_never_negative and all(
            flow.amount.is_never_negative for flow in self.cash_flows
        )


class Method(ABC, Generic[Options]):
    """One entry of the registry: what it needs, what it checks, and its one way to value trades."""

    default: Options
    """Its options, as they are when only its name is given."""
    why: str
    """Why it stands where it does in the registry."""
    world_needs: tuple[Need[World], ...] = (ONE_SCALING_UNDERLYING,)
    claim_needs: tuple[Need[Claim], ...] = ()
    model_needs: tuple[Need[TransformModel[Any]], ...] = ()
    other_needs: tuple[Need[Problem], ...] = ()
    prefers: tuple[Need[Problem], ...] = ()
    """Where one of these fails, `auto` goes on down the registry, if any later method can serve."""
    draws_paths: bool
    refines_columns = False
    """Whether `value_options` goes only as far as is wanted. If not, it is all but exact."""
    is_quick = False
    """Whether a trade takes it a few milliseconds, so that such a request need not wait behind slower ones."""

    @property
    def name(self) -> str:
        return self.default.type

    @property
    def need_texts(self) -> list[str]:
        of_world = self.world_needs[1:]  # the first says how many underlyings it takes
        return [
            need.text for needs in (of_world, self.claim_needs, self.model_needs, self.other_needs) for need in needs
        ]

    def unmet_need(self, problem: Problem) -> str | None:
        """Returns the text of the first need that the problem does not meet, or None if it can run."""
        return (
            first_unmet(self.world_needs, problem.world)
            or first_unmet(self.claim_needs, problem.claim)
            or first_unmet(self.model_needs, problem.model)
            or first_unmet(self.other_needs, problem)
        )

    def needs_worker(self, problem: Problem) -> bool:
        """Returns whether valuing a problem alone may load Numba, or is likely to take more than a few milliseconds."""
        return True

    def check_request(self, options: Options, model: TransformModel[Any], goal: Goal) -> None:
        """Refuses named options that are wrong whatever the trade, even one that needs no method."""

    def plan(self, problem: Problem, named: Options | None) -> Plan:
        """Returns the plan for a problem that meets its needs, or refuses the options.

        With no `named` options, it chooses the best itself.
        """
        return Plan(self, named or self.default, problem)

    def warnings_once_run(self, problem: Problem) -> list[Notice]:
        """Returns those that planning cannot know, as they take a kernel to find."""
        return []

    def value_options(
        self, options: OnePriceOptions, worlds: Sequence[World], greeks: Sequence[Greek], wanted: Wanted
    ) -> Solution:
        """Returns the outputs of many options on one price, with no plan for each, if it has a quick way to.

        Its arrays are in today's money, by world, option and output. A value is NaN where it has none, and that option
        is then planned and started like any other.
        """
        return Solution(*np.full((2, len(worlds), len(options.maturities), 1 + len(greeks)), np.nan))

    @abstractmethod
    def start(self, plans: Sequence[Plan], tables: TableStore, bases: Sequence[Pricing | None]) -> list[Pricing]:
        """Returns a computation for each of its own plans. They share what work they can, and each fails alone.

        Where a plan is a trade in another state of the world, its entry in `bases` is that trade's finished pricing
        today. A simulation then draws the same random numbers.
        """
