"""Blocks of joint paths under one law."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.claims.level_claim import LevelClaim
from saltus.market.correlations import Root
from saltus.market.level import level_deltas
from saltus.methods.core.problem import Problem
from saltus.methods.joint.draws import Draws
from saltus.methods.joint.drops import with_drops
from saltus.methods.joint.law import Law, Laws
from saltus.methods.joint.levels import SIDES, Level, read_levels
from saltus.methods.joint.members import ON_CLOCKS
from saltus.methods.joint.motions.clocks import Clocks
from saltus.methods.joint.motions.diffusions import Diffusions
from saltus.methods.joint.motions.jumps import Jumps
from saltus.methods.joint.motions.motion import CommonShock, Drawn, Motion
from saltus.methods.joint.steps import Steps
from saltus.numerics.arrays import Array
from saltus.numerics.random.sobol import SCRAMBLES
from saltus.numerics.random.streams import Stream
from saltus.polling import poll

_BLOCK_SIZE = 2**15  # steps × members × lanes: about ten such arrays fit the second cache
_MOST_LANES = 2048
_LEVEL_NANOSECONDS = 1.0  # for a member on a date


class Moves(NamedTuple):
    """The members' moves on one block, with what each motion has kept for the way back."""

    motions: list[Motion]
    moves: Array
    kept: list[tuple[Array, ...]]

    def common_shock(self, drawn: list[Drawn]) -> CommonShock:
        return self.motions[0].common_shock(drawn[0], self.kept[0])

    @property
    def variances(self) -> Array | None:
        """Those that are stochastic, as each step starts and as the last ends."""
        first = self.motions[0]
        return self.kept[0][1] if isinstance(first, Diffusions) and len(first.stepped) else None


class Block(NamedTuple):
    """Paths as a program reads them."""

    moves: Moves
    levels: Array
    modelled: Array
    """The members' prices less any escrow, by date, member and lane."""
    undropped: dict[int, Array]
    """For each member whose price drops, the logs that it would have with no drops."""

    @property
    def martingales(self) -> Array:
        """`modelled` with no drops."""
        prices = self.modelled.copy() if self.undropped else self.modelled
        for member, log_prices in self.undropped.items():
            prices[:, member] = np.exp(log_prices)
        return prices


@dataclass(frozen=True, eq=False)
class Paths:
    """Draws a problem's paths on some steps."""

    problem: Problem
    steps: Steps
    lanes: int

    @classmethod
    def in_best_blocks(cls, problem: Problem, steps: Steps) -> "Paths":
        fitting = _BLOCK_SIZE / (len(steps.ends) * len(problem.world.underlyings))
        return cls(problem, steps, int(np.clip(2 ** np.round(np.log2(fitting)), SCRAMBLES, _MOST_LANES)))

    @cached_property
    def laws(self) -> Laws:
        return Laws(self.problem, self.steps)

    @cached_property
    def level(self) -> Level:
        claim, names = self.problem.claim, self.laws.names
        assert isinstance(claim, LevelClaim)
        scales = np.array([claim.basket.scale(name) * (name in claim.basket.members) for name in names])
        named = np.array(list(map(names.index, claim.program.names)), int)
        spots = {name: own.market.spot for name, own in self.problem.world.underlyings.items()}
        deltas = level_deltas(claim.basket, spots)
        todays = np.array([deltas.get(name, 0.0) for name in names])
        return Level(SIDES[claim.basket.take], scales, todays, named, self.steps.counts)

    def motions_under(self, law: Law) -> list[Motion]:
        """Returns the motions under a law. They are the very same object wherever only the forwards differ from today's."""
        today = self.laws.today
        is_todays = all(map(np.array_equal, law.of_moves, today.of_moves)) and all(
            np.array_equal(own.values, other.values) for own, other in zip(law.leverages, today.leverages, strict=True)
        )
        return self.motions if is_todays else self._new_motions(law)

    @cached_property
    def motions(self) -> list[Motion]:
        """Today's."""
        return self._new_motions(self.laws.today)

    def _new_motions(self, law: Law) -> list[Motion]:
        members, root = self.laws.members, Root(law.correlations).matrix
        kind = next(iter(self.problem.world.underlyings.values())).model.name
        if kind in ON_CLOCKS:
            return [Clocks(law, members, root, is_gamma=kind == "variance_gamma")]
        has_jumps = any(member.can_jump for member in members)
        return [Diffusions(law, members, root), *([Jumps(law, members, root)] if has_jumps else [])]

    @cached_property
    def _draws(self) -> list[Draws]:
        ends = np.cumsum([0, *(motion.factors for motion in self.motions)]).tolist()
        return [
            Draws(self.steps, motion.is_halved, range(first, end), ends[-1])
            for motion, first, end in zip(self.motions, ends, ends[1:], strict=False)
        ]

    @cached_property
    def nanoseconds(self) -> float:
        """The modelled cost of one path's moves."""
        return len(self.steps.ends) * len(self.laws.members) * sum(motion.nanoseconds for motion in self.motions)

    @property
    def level_nanoseconds(self) -> float:
        return _LEVEL_NANOSECONDS * self.laws.today.centres.size

    def draw(self, stream: Stream, block: int, is_even: bool = True) -> list[Drawn]:
        """Returns each motion's random numbers, for one block of the sequence that a stream names.

        They start with Sobol points if they are to be even.
        """
        poll()
        key = stream.branch(block).key if len(self._draws) > 1 else 0
        return [Drawn(draws.of_block(stream, block, self.lanes, is_even), key) for draws in self._draws]

    def moved(self, motions: list[Motion], drawn: list[Drawn]) -> Moves:
        moves = np.empty((len(self.steps.ends), len(self.laws.members), self.lanes))
        return Moves(motions, moves, [motion.move(own, moves) for motion, own in zip(motions, drawn, strict=True)])

    def read(self, law: Law, moves: Moves) -> Block:
        whole_moves, undropped = with_drops(law, self.steps.counts, moves.moves)
        return Block(moves, *read_levels(self.level, law.centres, law.offsets, whole_moves), undropped)

    @cached_property
    def room_for_slopes(self) -> tuple[Array, Law]:
        """An array with a row of lanes for each number of a law, and the same in the shapes of its fields."""
        rows = np.zeros((self.laws.today.flat.size, self.lanes))
        return rows, self.laws.today.shaped(rows)

    def pilot(self, stream: Stream, paths: int, is_even: bool = True, law: Law | None = None) -> Iterator[Block]:
        """Yields blocks of at least so many paths in all, under a law that is by default today's."""
        law = law or self.laws.today
        motions = self.motions_under(law)
        for block in range(-(-paths // self.lanes)):
            yield self.read(law, self.moved(motions, self.draw(stream, block, is_even)))

    @cached_property
    def log_means(self) -> Array:
        """The log of the mean of each modelled price. It is only near that for a stochastic variance with a quanto's drift."""
        world, centres = self.problem.world, self.laws.today.centres.copy()
        for column, name in enumerate(self.laws.names):
            own = self.problem.of_member(name)
            lengths = own.market.clock.steps(self.steps.ends * world.years_of(name))
            centres[:, column] += np.append(0.0, own.model.convexity(lengths))[self.steps.counts] * (
                not own.surface_model
            )
        return centres
