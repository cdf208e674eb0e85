"""One group's outputs on blocks of paths, summed over each scramble."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.market.correlations import Root
from saltus.market.factors import Kind
from saltus.market.greeks import Greek
from saltus.methods.joint.barriers import barriers_of
from saltus.methods.joint.crossings import Crossed, add_crossings
from saltus.methods.joint.drops import sweep_members_drops
from saltus.methods.joint.estimators import Point
from saltus.methods.joint.levels import slopes_in_moves, sweep_levels
from saltus.methods.joint.motions.leverage import for_straight_lines
from saltus.methods.joint.motions.motion import CommonShock, Drawn, Sweep
from saltus.methods.joint.paths import Block, Moves, Paths
from saltus.methods.joint.payoffs import DatedClaim, Payoff
from saltus.methods.joint.scores import ScoredGammas
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.random.sobol import SCRAMBLES
from saltus.numerics.random.streams import Stream

_OPERATION_NANOSECONDS, _CHOICE_NANOSECONDS, _SWEEP_PASSES = 0.2, 60, 3
_CROSSING_PASSES = 1.5
_UNIFORMS_BRANCH = 2**30  # past those of the factors


@kernel
def add_by_scramble(sources: Array, targets: Array, weights: Array, rows: Array, sums: Array) -> None:
    """Adds weights[k] times the row sources[k], folded onto the scrambles, to the row targets[k]. The sources rise."""
    folded = np.empty(SCRAMBLES)
    for k in range(len(sources)):
        if k == 0 or sources[k] != sources[k - 1]:
            folded[:] = 0.0
            for start in range(0, rows.shape[1], SCRAMBLES):
                part = rows[sources[k], start:]
                for i in range(SCRAMBLES):
                    folded[i] += part[i]
        target, weight = sums[targets[k]], weights[k]
        for i in range(SCRAMBLES):
            target[i] += weight * folded[i]


class SharedBlock:
    """One block's random numbers, and today's paths on them, for every valuer that has the same steps."""

    def __init__(self, paths: Paths, stream: Stream, block: int, count: int) -> None:
        """It is one block of the sequence that a stream names. Only its first `count` lanes count."""
        self.paths, self.drawn, self.count = paths, paths.draw(stream, block), count
        self._stream, self._block = stream, block

    @cached_property
    def uniforms(self) -> Array:
        """One for each lane, apart from those of its path."""
        return self._stream.branch(self._block, _UNIFORMS_BRANCH).uniforms(self.paths.lanes)

    @cached_property
    def moves(self) -> Moves:
        return self.paths.moved(self.paths.motions, self.drawn)

    @cached_property
    def today(self) -> Block:
        return self.paths.read(self.paths.laws.today, self.moves)

    def shock_of(self, moves: Moves) -> CommonShock:
        """Returns the common shock of these moves or of others on the same draws."""
        return self._todays_shock if moves.motions is self.paths.motions else moves.common_shock(self.drawn)

    @cached_property
    def _todays_shock(self) -> CommonShock:
        return self.moves.common_shock(self.drawn)


class Manner(NamedTuple):
    """How a valuer treats the program's conditions and choices."""

    width: float
    """Scales the bands. At 0 the conditions are sharp."""
    policy: tuple[int, bool]
    """Its refinement, and whether it is the poorer one."""
    crosses: bool = False
    """If so, a sweep is sharp, and takes the jumps from crossing the barriers."""


class _Reader:
    """Reads one point. Its sums have a row for each output, and then one for each slope in the root of the correlations."""

    def __init__(self, point: Point, paths: Paths, claims: list[DatedClaim], outputs: int, manner: Manner) -> None:
        laws = paths.laws
        self._paths, self._claims = paths, claims
        self._law = laws.after(point.bumps) if point.bumps else laws.today
        self._motions = paths.motions_under(self._law)
        crosses = manner.crosses and not point.of_value
        trained_after = point.bumps if point.has_own_policy else ()
        policies = [claim.policy(*manner.policy, trained_after) for claim in claims]
        self._payoff = Payoff.of(claims, self._law, 0.0 if crosses else manner.width, policies)
        terms = zip(claims, self._payoff.terms, strict=True) if crosses else ()
        self._crossed = [Crossed(weight, payoff.value, barriers_of(claim)) for claim, (weight, payoff) in terms]
        self._of_value = list(point.of_value.items())
        self._gammas = ScoredGammas(laws, point.scored) if point.scored else None
        self.pairs = [
            (place, weight, laws.names.index(str(greek.factor.underlying)), laws.names.index(str(greek.factor.key)))
            for place, weight, greek in point.of_slopes
            if greek.factor.kind is Kind.CORRELATION
        ]
        self._of_leverages: list[tuple[int, int, Array]] = []
        """An output's place, a levered member's rank, and the weights of the slopes in its table."""
        self._by_leverages: list[Array] = []
        sources, targets, weights = self._of_slopes = self._terms(point, outputs)
        self._is_read = self._law.shaped(np.isin(np.arange(self._law.flat.size), sources))
        of_moves = sources >= self._law.flat.size - sum(each.size for each in self._law.of_moves)
        self._of_moves = sources[of_moves], targets[of_moves], weights[of_moves]

    def _terms(self, point: Point, outputs: int) -> tuple[Array, Array, Array]:
        """Returns what `add_by_scramble` needs, to turn the slopes in the law's numbers into the sums."""
        size, in_root = self._law.flat.size, self._law.correlations.size * bool(self.pairs)
        entries = [(np.arange(size - in_root, size), outputs + np.arange(in_root), np.ones(in_root))]
        for place, weight, greek in point.of_slopes:
            if greek.factor.kind is not Kind.CORRELATION:
                slopes, of_leverages = self._paths.laws.slopes(greek, point.bumps)
                sources = np.flatnonzero(slopes)
                self._of_leverages += [
                    (place, rank, weight * own) for rank, own in enumerate(of_leverages) if own.any()
                ]
                entries.append((sources, np.full(len(sources), place), weight * slopes[sources]))
        sources, targets, weights = map(np.concatenate, zip(*entries, strict=True))
        order = np.argsort(sources, kind="stable")
        return sources[order], targets[order], weights[order]

    def start(self) -> None:
        """Makes room for the slopes in the leverages. One that is the same all through each piece needs half as much."""
        members = [member for member in self._paths.laws.members if member.is_levered and not self._of_value]
        self._by_leverages = [
            np.zeros((len(own.values), 1 + member.is_stepped, own.values.shape[2], SCRAMBLES))
            for member, own in zip(members, self._law.leverages, strict=False)
        ]

    def finish(self, sums: Array) -> None:
        """Adds what the slopes in the leverages give. That is linear, so it is done once for many blocks."""
        for place, rank, weights in self._of_leverages:
            by_table = self._by_leverages[rank]
            lowered = for_straight_lines(weights)[:, : by_table.shape[1]]
            sums[place] += np.einsum("n,ns->s", lowered.ravel(), by_table.reshape(-1, SCRAMBLES))
        self._by_leverages = []

    def add(self, shared: SharedBlock, sums: Array) -> None:
        paths, law = self._paths, self._law
        moves = shared.moves if self._motions is paths.motions else paths.moved(self._motions, shared.drawn)
        block = shared.today if law is paths.laws.today else paths.read(law, moves)
        if self._of_value:
            value = self._payoff.value(block, paths)
            value[shared.count :] = 0.0
            by_scramble = value.reshape(-1, SCRAMBLES).sum(0)
            for place, weight in self._of_value:
                sums[place] += weight * by_scramble
        elif len(self._of_slopes[0]) or self._gammas or self._of_leverages:
            self._sweep(shared, block, sums)

    def _sweep(self, shared: SharedBlock, block: Block, sums: Array) -> None:
        paths, law, (rows, by_law) = self._paths, self._law, self._paths.room_for_slopes
        value, gradient = self._payoff.value_and_gradient(block, paths)
        gradient[:, shared.count :] = 0.0
        by_prices = by_law.centres, by_law.offsets if self._is_read.offsets.any() else by_law.offsets[:0]
        sweep_levels(paths.level, law.offsets, block.levels, block.modelled, gradient, *by_prices)
        sweep_members_drops(law, block.undropped, by_law)
        if self._is_read.log_discounts.any():
            of_payments = gradient[len(block.levels) :]
            by_law.log_discounts[:] = 0.0
            by_law.log_discounts[self._claims[0].paying[: len(of_payments)]] = of_payments
        surprises, by_centres = value - self._typical_value, by_law.centres
        surprises[shared.count :] = 0.0
        if self._crossed:
            assert shared.count == paths.lanes, "A run to a tolerance draws whole blocks"
            shock = shared.shock_of(block.moves)
            shares = add_crossings(self._crossed, paths.level, law.offsets, block, shock, shared.uniforms, by_prices)
            if len(self._of_moves[0]) or self._gammas:
                (first, *others), direction = shared.drawn, shock.normals()
                for multiple, share in shares.items():
                    moved = [first._replace(normals=first.normals + multiple * direction), *others]
                    self._sweep_moves(moved, paths.moved(self._motions, moved), share, 0 * surprises, sums)
                    add_by_scramble(*self._of_moves, rows, sums)
                    by_centres = by_centres - share
        self._sweep_moves(shared.drawn, block.moves, by_centres, surprises, sums)
        add_by_scramble(*self._of_slopes, rows, sums)

    def _sweep_moves(self, drawn: list[Drawn], moves: Moves, by_centres: Array, surprises: Array, sums: Array) -> None:
        """Writes the slopes in what the moves depend on, and adds any scored gammas to the sums."""
        steps, (_, by_law) = self._paths.steps, self._paths.room_for_slopes
        if self._gammas:
            self._gammas.add(by_centres, moves.kept[0][0][0], sums)
        if not (len(self._of_moves[0]) or self._of_leverages):
            return
        by_law.parameters[self._is_read.parameters] = by_law.correlations[self._is_read.correlations] = 0.0
        sweep = Sweep(
            slopes_in_moves(steps.counts, by_centres, len(steps.ends)),
            surprises,
            by_law,
            bool(self.pairs),
            self._by_leverages,
        )
        for motion, own, kept in zip(self._motions, drawn, moves.kept, strict=True):
            motion.sweep(own, kept, sweep)

    @cached_property
    def _typical_value(self) -> float:
        """Only the jumps' scores need it."""
        return sum(claim.reading.weight * claim.pilot.mean for claim in self._claims) if len(self._motions) > 1 else 0.0


class Valuer:
    """A group's points, under one setting of every approximation."""

    def __init__(
        self, points: Sequence[Point], paths: Paths, claims: list[DatedClaim], outputs: int, manner: Manner
    ) -> None:
        self.paths, self._outputs = paths, outputs
        self._readers = [_Reader(point, paths, claims, outputs, manner) for point in points]
        self._pairs = [pair for reader in self._readers for pair in reader.pairs]

    def no_sums(self) -> Array:
        for reader in self._readers:
            reader.start()
        return np.zeros((self._outputs + self.paths.laws.today.correlations.size * bool(self._pairs), SCRAMBLES))

    def add(self, shared: SharedBlock, sums: Array) -> None:
        for reader in self._readers:
            reader.add(shared, sums)

    def finished(self, sums: Array) -> Array:
        """Returns each output's sums, from those that the blocks were added to."""
        for reader in self._readers:
            reader.finish(sums)
        found, correlations = sums[: self._outputs].copy(), self.paths.laws.today.correlations
        if self._pairs:
            in_root = sums[self._outputs :].T.reshape(SCRAMBLES, *correlations.shape)
            slopes = Root(correlations).slopes_in_correlations(in_root)
            for place, weight, first, second in self._pairs:
                found[place] += weight * (slopes[:, first, second] + slopes[:, second, first])
        return found


def nanoseconds_of(points: Sequence[Point], paths: Paths, claims: Sequence[DatedClaim], crosses: bool) -> float:
    """Returns the modelled cost of one path, at all these points."""
    choices = _CHOICE_NANOSECONDS * len(paths.steps.dates) * claims[0].has_choices
    reading = paths.level_nanoseconds + choices + _OPERATION_NANOSECONDS * sum(claim.program.size for claim in claims)
    crossings = sum(barriers_of(claim).crossings for claim in claims) if crosses else 0
    cost, sweep = paths.nanoseconds, _SWEEP_PASSES + _CROSSING_PASSES * crossings
    sweep_of_moves = 2 if not crosses else 8 if any(member.is_stepped for member in paths.laws.members) else 4
    for point in points:
        cost += reading * (1 if point.of_value else sweep)
        cost += paths.nanoseconds * _changes_moves((greek for greek, _ in point.bumps), paths)
        cost += paths.nanoseconds * sweep_of_moves * _changes_moves((greek for _, _, greek in point.of_slopes), paths)
    return cost


def _changes_moves(greeks: Iterable[Greek], paths: Paths) -> bool:
    return any(
        greek.wrt or paths.laws.today.leverages or greek.factor.kind in (Kind.CORRELATION, Kind.TIME)
        for greek in greeks
    )
