"""One file a model. A model is registered here, under the `type` of its contract."""

from typing import Any

from saltus.contracts.models import AnyModel
from saltus.models.base import Model
from saltus.models.bates import Bates
from saltus.models.black_scholes import BlackScholes
from saltus.models.heston import Heston
from saltus.models.kou import Kou
from saltus.models.levy_ou import LevyOu
from saltus.models.meixner import Meixner
from saltus.models.merton import Merton
from saltus.models.nig import Nig
from saltus.models.svcj import Svcj
from saltus.models.tempered_stable import Cgmy, TemperedStable
from saltus.models.variance_gamma import VarianceGamma
from saltus.models.watanabe import Watanabe

MODELS: dict[str, type[Model[Any]]] = {
    "black_scholes": BlackScholes,
    "merton": Merton,
    "kou": Kou,
    "variance_gamma": VarianceGamma,
    "nig": Nig,
    "meixner": Meixner,
    "cgmy": Cgmy,
    "tempered_stable": TemperedStable,
    "watanabe": Watanabe,
    "levy_ou": LevyOu,
    "heston": Heston,
    "bates": Bates,
    "svcj": Svcj,
}


def model_of(terms: AnyModel) -> Model[Any]:
    """Returns the model that has these terms. It runs on a clock that the market keeps, so it has no term structure."""
    if terms.term_structure:
        terms = terms.model_copy(update={"term_structure": None})
    return MODELS[terms.type](terms)
