"""One file a model. A model is registered here, under the `type` of its contract."""

from typing import Any

from saltus.contracts.models import AnyModel
from saltus.models.base import Model
from saltus.models.black_scholes import BlackScholes
from saltus.models.kou import Kou
from saltus.models.merton import Merton
from saltus.models.nig import Nig
from saltus.models.variance_gamma import VarianceGamma

MODELS: dict[str, type[Model[Any]]] = {
    "black_scholes": BlackScholes,
    "merton": Merton,
    "kou": Kou,
    "variance_gamma": VarianceGamma,
    "nig": Nig,
}


def model_of(terms: AnyModel) -> Model[Any]:
    return MODELS[terms.type](terms)
