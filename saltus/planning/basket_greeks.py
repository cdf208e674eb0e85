"""A basket's Greeks: those of each member and of each pair, those of the whole, and the sums of the ones in cash."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from saltus.claims.trade import Trade
from saltus.contracts.base import suggestion
from saltus.contracts.buckets import Buckets
from saltus.contracts.requests import Accuracy
from saltus.errors import refusal, refusals_under
from saltus.market.buckets import Node, bucket_greek, nodes_of
from saltus.market.factors import Kind, RiskFactor
from saltus.market.greeks import Greek, SharedGreek, SumOfGreeks
from saltus.market.named_greeks import (
    ADDITIVE_GREEKS,
    DESK_GREEKS,
    EVERY_PARAMETER,
    MINIMUM_VARIANCE_DELTA,
    PAIR_GREEKS,
    Directions,
    InUnits,
    greek_names,
    lacking_greeks,
    spelt_out,
)
from saltus.market.world import World
from saltus.methods.core.method import ReportedGreek
from saltus.planning.greeks import AskedGreeks, check_tolerances, times_read, tolerances_of

_SHARED = ("rho", "theta")  # their factors move every member and the discounting together
_LEAST_EIGENVALUE = 1e-6


def why_basket_lacks(name: str, world: World) -> str | None:
    """Returns the reason and the cure, if a basket or a quanto does not have a Greek. One member's is enough."""
    assert world.dependence
    models = [each.model for each in world.underlyings.values()]
    if name == MINIMUM_VARIANCE_DELTA:
        return f"A basket or a quanto has no {name}: ask for delta"
    if name == "correlation" and world.dependence.least_eigenvalue < _LEAST_EIGENVALUE:
        return "The correlations are as strong as they can be, so the price may have no slope in them: compare prices at weaker ones"
    known = list(dict.fromkeys([*(each for model in models for each in greek_names(model)), *PAIR_GREEKS]))
    if name in (*known, EVERY_PARAMETER):
        return None
    known = [each for each in known if each != MINIMUM_VARIANCE_DELTA]
    unknown = f"{name!r} is no Greek of any member. {suggestion(name, known)}Use model.* or {', '.join(known)}"
    return lacking_greeks(models[0]).get(name, unknown)


def plan_basket_greeks(
    names: Sequence[str], buckets: Buckets | None, accuracy: Accuracy, trade: Trade, world: World
) -> AskedGreeks:
    """Returns what to compute and to report, or refuses a name."""
    for name in names:
        if reason := why_basket_lacks(name, world):
            raise refusal("greeks", reason)
    found = _Greeks(trade, world)
    spelt = list(
        dict.fromkeys(
            each for name in names for own in found.directions.values() for each in spelt_out([name], own.model)
        )
    )
    for name in spelt:
        found.add(name)
    found.add_buckets(buckets)
    check_tolerances(accuracy.greek_tolerances, [*names, *spelt, *(buckets.of if buckets else ())])
    bounded = [
        each for each in found.reported if not isinstance(found.computed.get(each.of or ""), SumOfGreeks) or each.node
    ]
    ranks = {name: rank for rank, name in enumerate(world.underlyings)}
    as_in_result = sorted(
        found.reported, key=lambda each: (3, []) if each.node else (len(each.whose), list(map(ranks.get, each.whose)))
    )
    return AskedGreeks(tuple(found.computed.values()), tuple(as_in_result), tolerances_of(bounded, accuracy))


class _Greeks:
    """Gathers them. A member's computed Greek is named for it, as in `delta of 'ACME'`."""

    def __init__(self, trade: Trade, world: World) -> None:
        self._trade, self._world = trade, world
        self.computed: dict[str, Greek] = {}
        self.reported: list[ReportedGreek] = []
        self.directions: dict[str, Directions] = {}
        for member, own in world.underlyings.items():
            maturity, has_option = (
                trade.maturity * world.years_of(member),
                not trade.claim.is_empty and trade.maturity > 0,
            )
            with refusals_under(member):
                self.directions[member] = Directions(
                    own.market.until(maturity), own.model, world.discounting, maturity, has_option
                )

    def _owned(self, greek: Greek, member: str) -> Greek:
        """Returns a Greek of one underlying as that of a member."""
        second = greek.second and self._owned(greek.second, member)
        factor = greek.factor._replace(underlying=member)
        return replace(greek, name=f"{greek.name} of {member!r}", factor=factor, second=second, rate_slope=0.0)

    def _computed(self, greek: Greek, member: str) -> tuple[str, dict[str, float]]:
        """Adds a member's Greek, and returns its name and the errors of its direction."""
        errors = self.directions[member].errors.get(greek.name, {})
        for each in (greek, *(self.directions[member].named(other) for other in errors if other != greek.name)):
            owned = self._owned(each, member)
            self.computed.setdefault(owned.name, owned)
        return self._owned(greek, member).name, {f"{other} of {member!r}": share for other, share in errors.items()}

    def _add_shared(self, of_members: dict[str, Greek]) -> str:
        first = next(iter(of_members.values()))
        of_money = {"discount_slope": first.discount_slope, "rate_slope": first.rate_slope, "profile": first.profile}
        self.computed[first.name] = SharedGreek(first.name, first.factor, **of_money, of_members=of_members)  # type: ignore[arg-type]
        return first.name

    def _add_sum(self, name: str, terms: Sequence[ReportedGreek], node: Node | None = None) -> None:
        weights = {each.of: each.factor for each in terms if each.of}
        errors: dict[str, float] = {}
        for each in terms:
            errors |= {other: errors.get(other, 0.0) + each.factor * share for other, share in each.errors.items()}
        if weights:
            self.computed[f"sum of {name}"] = SumOfGreeks(f"sum of {name}", RiskFactor(Kind.SPOT), weights=weights)
        self.reported.append(ReportedGreek(name, f"sum of {name}" if weights else None, 1.0, errors, node))

    def add(self, name: str) -> None:
        """Adds a Greek for whoever has it."""
        of, factor, spot_power = DESK_GREEKS.get(name, InUnits(name, 1.0))
        if name in PAIR_GREEKS:
            for pair in combinations(self.directions, 2):
                self._add_pair(name, *pair)
        elif of in _SHARED:
            self._add_shared({member: own.named(of) for member, own in self.directions.items()})
            self.reported.append(ReportedGreek(name, of, factor, {}))
        else:
            terms = []
            for member, own in self.directions.items():
                if name in greek_names(own.model):
                    computed, errors = self._computed(own.named(of), member)
                    terms.append(
                        ReportedGreek(name, computed, factor * own.market.spot**spot_power, errors, whose=(member,))
                    )
            self.reported += [each for each in terms if each.whose != ("",)]
            if len(self.directions) == 1:
                self.reported += [each._replace(whose=()) for each in terms]
            elif name in ADDITIVE_GREEKS and len(terms) == len(self.directions):
                self._add_sum(name, terms)

    def _add_pair(self, name: str, first: str, second: str) -> None:
        own_name = f"{name} of {first!r} and {second!r}"
        if name == "correlation":
            self.computed[own_name] = Greek(own_name, RiskFactor(Kind.CORRELATION, second, first))
        else:
            one, other = (self._owned(self.directions[member].named("delta"), member) for member in (first, second))
            self.computed[own_name] = replace(one, name=own_name, second=other)
        self.reported.append(ReportedGreek(name, own_name, 1.0, {}, whose=(first, second)))

    def add_buckets(self, buckets: Buckets | None) -> None:
        """Adds each member's dividends. Any other bucket moves every member, at the same date."""
        if buckets is None:
            return
        by_name: dict[str, dict[str, tuple[Node, Greek | None]]] = {}
        for member, own in self.directions.items():
            for name, node in nodes_of(buckets, own.market).items():
                greek = bucket_greek(name, node.factor, own, *times_read(self._trade, node.factor.kind, own))
                by_name.setdefault(f"{name} of {member!r}" if node.of == "dividends" else name, {})[member] = (
                    node,
                    greek,
                )
        for name, found in sorted(
            by_name.items(), key=lambda item: buckets.of.index(next(iter(item[1].values()))[0].of)
        ):
            (member, (node, _)), moved = (
                next(iter(found.items())),
                {each: greek for each, (_, greek) in found.items() if greek},
            )
            if node.of == "rho_by_time":
                self.reported.append(ReportedGreek(name, self._add_shared(moved) if moved else None, 1.0, {}, node))
                continue
            terms = [
                ReportedGreek(name, of, 1.0, errors, node) for of, errors in map(self._computed, moved.values(), moved)
            ]
            if node.of == "dividends":
                self.reported.append(
                    (terms or [ReportedGreek(name, None, 1.0, {}, node)])[0]._replace(whose=(member,) * bool(member))
                )
            else:
                self._add_sum(name, terms, node)
