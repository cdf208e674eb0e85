"""From a model to blocks of steps."""

from typing import Any

from saltus.contracts.methods import BroadieKaya, Simulation
from saltus.models.base import Model
from saltus.samplers.base import Sampler
from saltus.samplers.broadie_kaya import BroadieKayaSampler
from saltus.samplers.jump_diffusions import BlackScholesSampler, KouSampler, MertonSampler
from saltus.samplers.time_change import GammaDifferenceSampler, NigSampler, VarianceGammaSampler

_EXACT: dict[str, type[Sampler[Any]]] = {
    "black_scholes": BlackScholesSampler,
    "merton": MertonSampler,
    "kou": KouSampler,
    "variance_gamma": VarianceGammaSampler,
    "nig": NigSampler,
}


def sampler_for(model: Model[Any], method: Simulation) -> type[Sampler[Any]]:
    if isinstance(method, BroadieKaya):
        return BroadieKayaSampler
    return GammaDifferenceSampler if method.representation == "gamma_difference" else _EXACT[model.name]
