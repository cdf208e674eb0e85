"""From a model to blocks of steps."""

from typing import Any

from saltus.models.base import Model
from saltus.samplers.base import Order, Sampler
from saltus.samplers.jump_diffusions import BlackScholesSampler, KouSampler, MertonSampler
from saltus.samplers.time_change import GammaDifferenceSampler, NigSampler, VarianceGammaSampler

_EXACT: dict[str, type[Sampler[Any]]] = {
    "black_scholes": BlackScholesSampler,
    "merton": MertonSampler,
    "kou": KouSampler,
    "variance_gamma": VarianceGammaSampler,
    "nig": NigSampler,
}


def sampler_of(model: Model[Any], order: Order) -> Sampler[Any]:
    sampler = GammaDifferenceSampler if order.method.representation == "gamma_difference" else _EXACT[model.name]
    return sampler(model, order)  # type: ignore[arg-type]
