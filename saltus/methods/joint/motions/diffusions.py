"""The members' correlated diffusions. One of constant volatility is exact, and one under Heston takes time steps."""

from functools import cached_property

import numpy as np

from saltus.methods.joint.members import RHO
from saltus.methods.joint.motions.heston import heston_moves, heston_slopes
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
        return 2 + 0.05 * len(self.members) + 5 * len(self.stepped) / len(self.members)

    @property
    def factors(self) -> int:
        return len(self.members) + len(self.stepped)

    def move(self, drawn: Drawn, moves: Array) -> tuple[Array, ...]:
        """Returns the Brownian steps, and what `heston_moves` does."""
        law, brownian = self.law, correlated(self.root, drawn.normals)
        _scale(law.deviations, self._constant, brownian, moves)
        if not len(self.stepped):
            return brownian, brownian[:0], brownian[:0]
        inputs = law.parameters, law.lengths, law.quantos, self.stepped, brownian, drawn.normals
        return brownian, *heston_moves(*inputs, moves)

    def sweep(self, drawn: Drawn, kept: tuple[Array, ...], sweep: Sweep) -> None:
        law, (brownian, variances, _), by_law = self.law, kept, sweep.by_law
        by_brownian = np.empty_like(brownian)
        _multiply(self._constant, sweep.by_moves, brownian, by_law.deviations)
        if len(self.stepped):
            inputs = law.parameters, law.lengths, law.quantos, self.stepped, brownian, drawn.normals, variances
            heston_slopes(*inputs, sweep.by_moves, by_law.parameters, by_law.lengths, by_law.quantos, by_brownian)
        if sweep.wants_root:
            _scale(law.deviations, self._constant, sweep.by_moves, by_brownian)
            add_root_slopes(by_brownian, drawn.normals, by_law.correlations)

    def common_shock(self, drawn: Drawn, kept: tuple[Array, ...]) -> CommonShock:
        """Its direction is the least change of the normals that moves every member by 1, and no variance's normal."""
        law, stepped, (_, _, of_stepped) = self.law, self.stepped, kept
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
        return None if len(self.stepped) else self.law.deviations.T @ self.law.deviations * self.law.correlations
