"""From a model to blocks of steps."""

from typing import Any

from saltus.contracts.methods import Simulation
from saltus.methods.simulation.samplers.base import Sampler, SamplerSpec
from saltus.methods.simulation.samplers.broadie_kaya import BroadieKayaSampler
from saltus.methods.simulation.samplers.compound_poisson import CompoundPoissonSampler
from saltus.methods.simulation.samplers.jump_diffusions import BlackScholesSampler, KouSampler, MertonSampler
from saltus.methods.simulation.samplers.time_change import GammaDifferenceSampler, NigSampler, VarianceGammaSampler
from saltus.methods.simulation.samplers.transform_table import TableSampler
from saltus.methods.simulation.samplers.wrappers import Reverting, SaddlepointScores
from saltus.models.base import Model
from saltus.models.levy_ou import LevyOu

_EXACT: dict[str, type[Sampler[Any]]] = {
    "black_scholes": BlackScholesSampler,
    "merton": MertonSampler,
    "kou": KouSampler,
    "variance_gamma": VarianceGammaSampler,
    "nig": NigSampler,
}


_BY_METHOD: dict[str, type[Sampler[Any]]] = {
    "broadie_kaya": BroadieKayaSampler,
    "transform_table": TableSampler,
    "compound_poisson": CompoundPoissonSampler,
}


def sampler_class(model: Model[Any], method: Simulation) -> type[Sampler[Any]]:
    if method.option("representation") == "gamma_difference":
        return GammaDifferenceSampler
    return _BY_METHOD.get(method.type) or _EXACT[model.name]


def sampler_of(model: Model[Any], order: SamplerSpec) -> Sampler[Any]:
    kind = sampler_class(model, order.method)
    sampler = SaddlepointScores(model, order, kind) if "saddlepoint" in order.method.estimator else kind(model, order)
    return Reverting(model, order, sampler) if isinstance(model, LevyOu) else sampler
