"""Samplers turn a model into blocks of steps. This module picks the sampler for a model and a method."""

from typing import Any

from saltus.contracts.methods import Exact, Simulation
from saltus.methods.simulation.samplers.base import Sampler, SamplerSpec
from saltus.methods.simulation.samplers.heston.broadie_kaya import BroadieKayaSampler
from saltus.methods.simulation.samplers.levy.compound_poisson import CompoundPoissonSampler
from saltus.methods.simulation.samplers.levy.gamma_difference import GammaDifferenceSampler
from saltus.methods.simulation.samplers.levy.jump_diffusions import BlackScholesSampler, KouSampler, MertonSampler
from saltus.methods.simulation.samplers.levy.time_change import NigSampler, VarianceGammaSampler
from saltus.methods.simulation.samplers.levy.transform_table import TableSampler
from saltus.methods.simulation.samplers.wrappers import RevertingSampler, SaddlepointSampler
from saltus.models.levy_ou import LevyOu
from saltus.models.transform import TransformModel

_BY_METHOD: dict[str, type[Sampler[Any]]] = {
    "broadie_kaya": BroadieKayaSampler,
    "transform_table": TableSampler,
    "compound_poisson": CompoundPoissonSampler,
}

_EXACT_BY_MODEL: dict[str, type[Sampler[Any]]] = {
    "black_scholes": BlackScholesSampler,
    "merton": MertonSampler,
    "kou": KouSampler,
    "variance_gamma": VarianceGammaSampler,
    "nig": NigSampler,
}


def sampler_class(model: TransformModel[Any], method: Simulation) -> type[Sampler[Any]]:
    """Returns the class that makes the random draws for this model and method, before any wrapper."""
    if isinstance(method, Exact) and method.representation == "gamma_difference":
        return GammaDifferenceSampler
    if method.type in _BY_METHOD:
        return _BY_METHOD[method.type]
    return _EXACT_BY_MODEL[model.name]


def sampler_of(model: TransformModel[Any], spec: SamplerSpec) -> Sampler[Any]:
    """Builds the sampler, wrapped for saddlepoint scores and for mean reversion where those apply."""
    drawing_class = sampler_class(model, spec.method)
    saddlepoint_order = spec.method.saddlepoint_order
    if saddlepoint_order is None:
        sampler = drawing_class(model, spec)
    else:
        sampler = SaddlepointSampler(model, spec, drawing_class, saddlepoint_order)
    if isinstance(model, LevyOu):
        return RevertingSampler(model, spec, sampler)
    return sampler
