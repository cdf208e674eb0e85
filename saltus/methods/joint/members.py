"""The models that can be joined, each as the numbers that its paths are drawn from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from saltus.contracts import models as contract
from saltus.contracts.results import listed
from saltus.errors import refusal
from saltus.market.surface_model import SurfaceModel
from saltus.market.world import World
from saltus.models.base import Model
from saltus.numerics.arrays import Array

DIFFUSIONS = ("black_scholes", "merton", "kou", "heston", "bates", "local_volatility")
ON_CLOCKS = ("variance_gamma", "nig")

PARAMETERS = 10
V0, KAPPA, THETA, SIGMA_V, RHO, CLOCK_DRIFT, CLOCK_SCALE, JUMP_A, JUMP_B, JUMP_C = range(PARAMETERS)
"""The places of a member's parameters. On a standard clock Γ it moves by CLOCK_DRIFT·Γ + CLOCK_SCALE·√Γ·Z. The last
three are the mean and the deviation of a normal jump, or Kou's `p_up`, `eta_up` and `eta_down`."""

SWITCH = 1.8
"""The squared relative deviation of the next variance above which Andersen's (2008) scheme takes its exponential branch."""


class Member(NamedTuple):
    """One member's model, per year of its own clock."""

    parameters: Array
    volatility: float = 0.0
    """Of its diffusion, if that is constant."""
    rate: float = 0.0
    """Of its jumps, or of its random clock."""
    is_stepped: bool = False
    """Whether it has a stochastic variance."""
    can_jump: bool = False
    """Whether it has Poisson jumps, even if their intensity or their size is 0."""
    has_kou_jumps: bool = False
    is_levered: bool = False
    """Whether a surface's leverage multiplies its diffusion."""

    @classmethod
    def of(cls, model: Model[Any]) -> "Member":
        if isinstance(model, SurfaceModel):
            return cls.of(model.unlevered)._replace(is_levered=True)
        terms, parameters = model.terms, np.zeros(PARAMETERS)
        if isinstance(terms, contract.VarianceGamma):
            parameters[[CLOCK_DRIFT, CLOCK_SCALE]] = terms.theta * terms.nu, terms.sigma * terms.nu**0.5
            return cls(parameters, rate=1 / terms.nu)
        if isinstance(terms, contract.Nig):
            gamma = ((terms.alpha - terms.beta) * (terms.alpha + terms.beta)) ** 0.5
            parameters[[CLOCK_DRIFT, CLOCK_SCALE]] = terms.beta / gamma**2, 1 / gamma
            return cls(parameters, rate=terms.delta * gamma)
        if is_stepped := isinstance(terms, contract.SquareRootVariance):
            parameters[: RHO + 1] = terms.v0, terms.kappa, terms.theta, terms.sigma_v, terms.rho
        if has_kou_jumps := isinstance(terms, contract.Kou):
            parameters[JUMP_A:] = terms.p_up, terms.eta_up, terms.eta_down
        if isinstance(terms, contract.NormalJumps):
            parameters[JUMP_A:JUMP_C] = terms.jump_mean, terms.jump_std
        volatility, rate = getattr(terms, "sigma", 0.0), getattr(terms, "intensity", 0.0)
        return cls(parameters, volatility, rate, is_stepped, hasattr(terms, "intensity"), has_kou_jumps)

    @property
    def needs_steps(self) -> bool:
        return self.is_stepped or self.is_levered

    @property
    def sticks_at_zero(self) -> bool:
        """Whether its variance stays so long near 0 that a path's derivative in anything that moves it has no variance."""
        _, kappa, theta, sigma_v = self.parameters[:RHO]
        return bool(sigma_v**2 > SWITCH * 2 * kappa * theta)


def check_joinable(world: World) -> None:
    """Refuses models that have no joint law, and members that jump with no word on how they do so together."""
    kinds = {name: each.model.name for name, each in world.underlyings.items()}
    if not (set(kinds.values()) <= set(DIFFUSIONS) or any(set(kinds.values()) == {kind} for kind in ON_CLOCKS)):
        raise refusal(*_why_not_joined(kinds))
    jumping = [name for name, each in world.underlyings.items() if Member.of(each.model).rate]
    if len(jumping) > 1 and world.dependence and world.dependence.shared_jumps is None:
        cure = "give a share from 0, for none in common, to 1, for as many as they can have"
        raise refusal("shared_jumps", f"{listed(jumping)} jump, so say how far they do so together: {cure}")


def _why_not_joined(kinds: dict[str, str]) -> tuple[str, str]:
    odd = min(kinds, key=lambda name: (kinds[name] in DIFFUSIONS, kinds[name] in ON_CLOCKS))
    field, has = (
        f"underlyings.{odd}.model.type" if odd else "model.type",
        listed(dict.fromkeys(kinds.values()), " and "),
    )
    can = f"any mix of {_either(DIFFUSIONS, 'and')}; or {_either([f'all {kind}' for kind in ON_CLOCKS], 'or')}"
    return field, f"A basket or a quanto cannot be under {has}. The models that can be joined are {can}"


def _either(names: Sequence[str], word: str) -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}"
