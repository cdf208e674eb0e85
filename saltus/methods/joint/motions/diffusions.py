"""The members' correlated diffusions. One of constant volatility is exact, and one under Heston or a surface takes time steps."""

from functools import cached_property

import numpy as np

from saltus.methods.joint.law import StepLeverage
from saltus.methods.joint.members import RHO
from saltus.methods.joint.motions.heston import heston_moves, heston_slopes
from saltus.methods.joint.motions.leverage import for_straight_lines, levered_moves, levered_slopes
from saltus.methods.joint.motions.motion import CommonShock, Drawn, Motion, Sweep, add_root_slopes, correlated
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel


@kernel
def _scale(deviations: Array, members: Array, source: Array, target: Array) -> None:
    for step in range(len(source)):
        for member in members:
            deviation, own, scaled = deviations[step, member], source[step, member], target[step, member]
            for i in range(len(own)):
                scaled[i] = deviation * own[i]


@kernel
def _multiply(members: Array, first: Array, second: Array, target: Array) -> None:
    for step in range(len(first)):
        for member in members:
            one, other, product = first[step, member], second[step, member], target[step, member]
            for i in range(len(one)):
                product[i] = one[i] * other[i]


class Diffusions(Motion):
    """The first factors make the prices' Brownian motions. Each stochastic variance has one more, of its own."""

    is_halved = True

    @cached_property
    def stepped(self) -> Array:
        return np.flatnonzero([member.is_stepped for member in self.members])

    @cached_property
    def _constant(self) -> Array:
        return np.flatnonzero([not member.is_stepped for member in self.members])

    @property
    def nanoseconds(self) -> float:  # type: ignore[override]
        return 2 + 0.05 * len(self.members) + 5 * (len(self.stepped) + len(self._levered)) / len(self.members)

    @property
    def factors(self) -> int:
        return len(self.members) + len(self.stepped)

    @cached_property
    def _levered(self) -> dict[int, StepLeverage]:
        members = np.flatnonzero([member.is_levered for member in self.members]).tolist()
        return {
            member: own._replace(values=for_straight_lines(own.values))
            for member, own in zip(members, self.law.leverages, strict=True)
        }

    def move(self, drawn: Drawn, moves: Array) -> tuple[Array, ...]:
        """Returns the Brownian steps, what `heston_moves` does, and then each levered member's shocks, roots and log prices."""
        law, brownian = self.law, correlated(self.root, drawn.normals)
        _scale(law.deviations, self._constant, brownian, moves)
        kept = [brownian, brownian[:0], brownian[:0]]
        if len(self.stepped):
            inputs = law.parameters, law.lengths, law.quantos, self.stepped, brownian, drawn.normals
            kept[1:] = heston_moves(*inputs, moves)
        for member, leverage in self._levered.items():
            shifts, taken, quantos = (each[:, member].copy() for each in (law.places, law.taken, law.quantos))
            shocks, roots = moves[:, member].copy(), law.deviations[:, member, None].repeat(moves.shape[2], axis=1)
            if self.members[member].is_stepped:
                roots = kept[2][:, np.searchsorted(self.stepped, member)].copy()
                shocks += roots * (quantos[:, None] + roots / 2)
            moves[:, member], log_prices = levered_moves(leverage, shifts, taken, quantos, shocks, roots)
            kept += [shocks, roots, log_prices]
        return tuple(kept)

    def sweep(self, drawn: Drawn, kept: tuple[Array, ...], sweep: Sweep) -> None:
        """The slopes through a variance that is levered are not right, and not used."""
        law, (brownian, variances, *_), by_law, by_moves = self.law, kept, sweep.by_law, sweep.by_moves
        by_brownian, of_levered = np.empty_like(brownian), {}
        by_moves = by_moves.copy() if self._levered else by_moves
        for rank, (member, leverage) in enumerate(self._levered.items()):
            shifts, taken, quantos = (each[:, member].copy() for each in (law.places, law.taken, law.quantos))
            inputs = shifts, quantos, kept[3 + 3 * rank], kept[4 + 3 * rank], kept[5 + 3 * rank]
            slopes = levered_slopes(leverage, taken, inputs, by_moves[:, member].copy(), sweep.by_leverages[rank])
            by_law.places[:, member], by_law.taken[:, member], by_quanto, by_moves[:, member], by_root = slopes
            of_levered[member] = by_quanto, by_root
        _multiply(self._constant, by_moves, brownian, by_law.deviations)
        if len(
            swept := self.stepped
            if sweep.wants_root or self.stepped.tolist() != list(self._levered)
            else self.stepped[:0]
        ):
            of_heston = law.parameters, law.lengths, law.quantos, swept, brownian, drawn.normals, variances
            heston_slopes(*of_heston, by_moves, by_law.parameters, by_law.lengths, by_law.quantos, by_brownian)
        for member, (by_quanto, by_root) in of_levered.items():
            by_law.quantos[:, member] = by_quanto
            by_law.deviations[:, member] += by_root * (not self.members[member].is_stepped)
        if sweep.wants_root:
            _scale(law.deviations, self._constant, by_moves, by_brownian)
            add_root_slopes(by_brownian, drawn.normals, by_law.correlations)

    def common_shock(self, drawn: Drawn, kept: tuple[Array, ...]) -> CommonShock:
        """Its direction is the least change of the normals that moves every member by 1, and no variance's normal."""
        law, stepped, (_, _, of_stepped, *_) = self.law, self.stepped, kept
        deviations = np.repeat(law.deviations[:, :, None], drawn.normals.shape[2] if len(stepped) else 1, axis=2)
        if len(stepped):
            deviations[:, stepped] = of_stepped
        rhos = law.parameters[stepped, RHO, None]
        of_variances = -rhos / np.sqrt(1 - rhos**2) / deviations[:, stepped]
        direction = np.concatenate([correlated(self._inverse_root, 1 / deviations), of_variances], axis=1)
        variances = 1 / np.square(direction).sum(1)
        sizes = variances * np.einsum("sfl,sfl->sl", np.broadcast_to(direction, drawn.normals.shape), drawn.normals)
        return CommonShock(sizes, np.broadcast_to(variances, sizes.shape), lambda: direction * variances[:, None])

    def covariances(self) -> Array | None:
        return (
            None
            if len(self.stepped) or self._levered
            else self.law.deviations.T @ self.law.deviations * self.law.correlations
        )
