"""What a basket's claim pays on a block of paths: a weighted sum of programs, each with its bands and its policy."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from saltus.claims.program_payoff import ProgramPayoff
from saltus.market.dividends import TODAY
from saltus.market.greeks import Bumps
from saltus.methods.joint.law import Law
from saltus.methods.joint.paths import Block, Paths
from saltus.methods.joint.signals import martingales_of, signals_of
from saltus.methods.joint.steps import Reading
from saltus.methods.simulation.sampling.bands import PILOT_PATHS, STRETCH, pilot_bands
from saltus.methods.simulation.sampling.policies import TrainingBlock, TrainingPaths, trained_policy
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream
from saltus.programs.operations import CONDITIONS, Code
from saltus.programs.tape import NO_POLICY, Bands, Policy

_BANDS_BRANCH, _TRAINING_BRANCH = 1, 2
_SIGNALS_NANOSECONDS = 15  # for a member on a date


class Pilot(NamedTuple):
    """What a few paths of their own show of a program."""

    bands: Bands | None
    """None if it has no condition, or if blending would be wrong."""
    mean: float


@dataclass(eq=False)
class DatedClaim:
    """One reading's claim, with what has been learnt of it from paths of their own."""

    reading: Reading
    paths: Paths
    paying: Array
    """The places, among the paths' dates and then the payment time, at which any reading pays."""

    def __post_init__(self) -> None:
        self.program, self._policies = self.reading.claim.program, dict[object, Policy]()
        self._stream = Stream(self.paths.problem.goal.seed)

    def under(self, law: Law) -> ProgramPayoff:
        """Returns the sharp payoff, with no policy."""
        places = np.searchsorted(self.paths.steps.dates, self.reading.claim.times - TODAY)
        return ProgramPayoff.on_levels(self.program, places, law.log_discounts, self.paying)

    @property
    def has_choices(self) -> bool:
        return self.program.has(Code.CHOOSE)

    @property
    def can_be_swept(self) -> bool:
        return not self.program.has(*CONDITIONS) or self.pilot.bands is not None

    @cached_property
    def pilot(self) -> Pilot:
        paths, law = self.paths, self.paths.laws.today
        blocks, payoff = list(paths.pilot(self._stream.branch(_BANDS_BRANCH), PILOT_PATHS)), self.under(law)
        stretched = (paths.read(law, each.moves._replace(moves=STRETCH * each.moves.moves)) for each in blocks)
        usual, wide = (np.hstack([each.levels for each in own])[:, :PILOT_PATHS] for own in (blocks, stretched))
        bands = pilot_bands(payoff, usual, wide) if self.program.has(*CONDITIONS) else None
        return Pilot(bands, float(np.nan_to_num(payoff.value(usual)).mean()))

    def policy(self, refinement: int, is_coarse: bool, bumps: Bumps = ()) -> Policy:
        """Returns the policy under today's law or, on the same draws, after some bumps of the models."""
        if not self.has_choices:
            return NO_POLICY
        key = refinement, is_coarse, tuple((greek.name, size) for greek, size in bumps)
        if key not in self._policies:
            paths, law = self.paths, self.paths.laws.after(bumps)
            blocks = partial(self._training_blocks, law)
            cost = paths.nanoseconds + _SIGNALS_NANOSECONDS * paths.level_nanoseconds
            training = TrainingPaths(blocks, len(next(blocks(1)).signals), cost)
            self._policies[key] = trained_policy(self.under(law), training, paths.problem.goal, refinement, is_coarse)
        return self._policies[key]

    def _training_blocks(self, law: Law, count: int) -> Iterator[TrainingBlock]:
        for block in self.paths.pilot(self._stream.branch(_TRAINING_BRANCH), count, law=law):
            yield TrainingBlock(block.levels, signals_of(self.paths, block), martingales_of(self.paths, block))


class Payoff(NamedTuple):
    """The weighted sum under one law."""

    terms: list[tuple[float, ProgramPayoff]]

    @classmethod
    def of(cls, claims: list[DatedClaim], law: Law, width: float, policies: list[Policy]) -> "Payoff":
        """`width` scales the bands, and at 0 the conditions are sharp."""
        terms = []
        for claim, policy in zip(claims, policies, strict=True):
            bands = claim.pilot.bands if width else None
            payoff = replace(claim.under(law), bands=bands and bands.scaled(width), policy=policy)
            terms.append((claim.reading.weight, payoff))
        return cls(terms)

    def seeing(self, block: Block, paths: Paths) -> list[tuple[float, ProgramPayoff]]:
        """Returns the terms for one block."""
        if self.terms[0][1].policy is NO_POLICY:
            return self.terms
        signals = signals_of(paths, block)
        return [(weight, payoff.seeing(signals)) for weight, payoff in self.terms]

    def value(self, block: Block, paths: Paths) -> Array:
        return _weighted([(weight, payoff.value(block.levels)) for weight, payoff in self.seeing(block, paths)])

    def value_and_gradient(self, block: Block, paths: Paths) -> tuple[Array, Array]:
        found = [(weight, payoff.value_and_gradient(block.levels)) for weight, payoff in self.seeing(block, paths)]
        return _weighted([(weight, own[0]) for weight, own in found]), _weighted(
            [(weight, own[1]) for weight, own in found]
        )


def _weighted(terms: list[tuple[float, Array]]) -> Array:
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    return np.asarray(sum(weight * each for weight, each in terms))
