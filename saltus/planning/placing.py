"""Each product of a price request, in today's shares and in the part of the request's marks that it reads."""

from functools import cached_property
from typing import NamedTuple

from saltus.contracts.books import Marks
from saltus.contracts.products import AnyProduct
from saltus.contracts.requests import OnMarks
from saltus.contracts.results import Notice, by_code
from saltus.errors import refusal
from saltus.market.world import Underlying, World
from saltus.planning.history import with_estimated
from saltus.planning.members import Joining, has_quanto_drift, joint_world, money_of
from saltus.planning.positions import in_todays_shares
from saltus.products import basket_of, on_members, underlyings_read

_ADJUSTED = Notice(
    code="adjusted_for_splits",
    message="The strike and the levels were adjusted for the splits since the trade started, and the figures are for one "
    "of today's shares. If they were adjusted already, give today's date as terms_as_of.",
)


class Placed(NamedTuple):
    terms: AnyProduct
    world: World
    warnings: list[Notice]
    """What a reader must know of the splits."""


class Placing:
    """The marks of one price request. Products that read the same underlyings share their world."""

    def __init__(self, request: OnMarks) -> None:
        if isinstance(request.underlyings, list) and request.underlyings:
            raise refusal("underlyings", "Only the service stores marks: give the market and the model of each")
        given = request.underlyings
        if isinstance(given, list) or not given:
            assert request.market
            assert request.model
            given = {"": Marks.model_construct(market=request.market, model=request.model)}
        self._request = request
        self.marks = {
            name: own.at_spot(request.spots[name]) if name in request.spots else own for name, own in given.items()
        }
        self._worlds: dict[tuple[str, ...], World] = {}

    def _money(self, members: dict[str, Marks]) -> Marks:
        return money_of(members, self._request.currency, self._request.discount_rate, "discount_rate")

    @cached_property
    def plain_world(self) -> World | None:
        """The world of a product with no basket, if there is one underlying and it has no quanto's drift."""
        (name, marks), request = next(iter(self.marks.items())), self._request
        if len(self.marks) > 1 or has_quanto_drift(marks, request.currency):
            return None
        has_own_money = request.currency in (None, marks.market.currency) and request.discount_rate is None
        return World(
            {name: Underlying.of(marks)}, money=None if has_own_money else Underlying.of(self._money(self.marks))
        )

    def world_of(self, names: tuple[str, ...]) -> World:
        """Returns the joint world of some of the underlyings, in the order of the request."""
        members = {name: marks for name, marks in self.marks.items() if name in names}
        if (key := tuple(members)) not in self._worlds:
            correlations = with_estimated(self._request.correlations, self.marks, list(members))
            self._worlds[key] = joint_world(
                members, Joining(correlations, self._request.shared_jumps), self._money(members)
            )
        return self._worlds[key]

    def placed(self, stated: AnyProduct) -> Placed:
        """Returns a product in its world, or refuses it."""
        world = None if basket_of(stated) else self.plain_world
        if world is None:
            stated = on_members(stated, self.marks, next(iter(self.marks)) if len(self.marks) == 1 else None)
            world = self.world_of(underlyings_read(stated))
        terms = in_todays_shares(stated, self._request.terms_as_of, world).terms
        return Placed(terms, world, [_ADJUSTED] * (terms is not stated and terms != stated))

    def possible_splits(self) -> list[Notice]:
        """Returns a warning if a day's move of any underlying in use looks like a split that is not listed."""
        worlds = [self.plain_world] if self.plain_world else self._worlds.values()
        markets = {name: own.market for world in worlds for name, own in world.underlyings.items()}
        found = ((name, each) for name, market in markets.items() for each in market.possible_splits())
        return by_code(each.about(name) if len(self.marks) > 1 else each for name, each in found)
