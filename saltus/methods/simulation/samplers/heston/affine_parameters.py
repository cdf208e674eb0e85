"""The parameters of Heston, Bates and SVCJ, in one form."""

from typing import NamedTuple


class AffineParameters(NamedTuple):
    """SVCJ's parameters, under their names in a request. Bates and Heston leave those that they lack at 0."""

    v0: float
    kappa: float
    theta: float
    sigma_v: float
    rho: float
    intensity: float = 0.0
    jump_mean: float = 0.0
    jump_std: float = 0.0
    variance_jump_mean: float = 0.0
    jump_correlation: float = 0.0

    @property
    def shape(self) -> float:
        """2κθ/σ², the shape of the variance's stationary gamma law. Under 1, the variance reaches 0."""
        return 2 * self.kappa * self.theta / self.sigma_v**2
