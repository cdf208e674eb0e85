"""What a stepping grid is asked to roll back."""

from typing import NamedTuple

from saltus.claims.claim import Claim
from saltus.claims.events import Corridor, Events, Payout
from saltus.claims.forms import American
from saltus.claims.strike_payoff import StrikePayoff
from saltus.methods.grid.common.states import resting_payout
from saltus.methods.grid.stepping.similarity import SimilarityReduction


class Task(NamedTuple):
    """What happens on a claim's dates, and at most one thing that may happen at any time between them."""

    events: Events
    corridor: Corridor | None = None
    american: StrikePayoff | None = None
    reduction: SimilarityReduction | None = None

    @classmethod
    def of(cls, claim: Claim) -> "Task":
        if corridor := claim.form(Corridor):
            return cls.in_corridor(corridor)
        if american := claim.form(American):
            return cls(Events((Payout(option=american.option),)), american=american.option)
        if events := claim.form(Events):
            return cls(events)
        reduction = SimilarityReduction.of(claim)
        return cls(Events((Payout(option=reduction.option),)), reduction=reduction)

    @classmethod
    def in_corridor(cls, corridor: Corridor) -> "Task":
        return cls(Events((corridor.inside,)), corridor)

    @property
    def resting(self) -> Payout:
        """The payout whose value is known, and is left off the grid."""
        if self.corridor:
            return self.corridor.outside
        return Payout() if self.american or self.reduction else resting_payout(self.events)

    @property
    def paid_at_hit(self) -> float:
        return self.corridor.paid_at_hit if self.corridor else 0.0

    @property
    def options(self) -> list[StrikePayoff]:
        """The calls and puts that it may pay at the maturity."""
        payouts = [*self.events.payouts, *([self.corridor.outside] if self.corridor else [])]
        return [payout.option for payout in payouts if payout.option]

    @property
    def grows(self) -> bool:
        """Whether what it pays grows with the price."""
        return any(option.side > 0 for option in self.options)
