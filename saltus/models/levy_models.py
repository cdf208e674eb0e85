"""The Lévy models, by the `type` of their contracts. Any of them can drive `levy_ou`."""

from typing import Any

from saltus.models.black_scholes import BlackScholes
from saltus.models.kou import Kou
from saltus.models.levy import Levy
from saltus.models.meixner import Meixner
from saltus.models.merton import Merton
from saltus.models.nig import Nig
from saltus.models.tempered_stable import Cgmy, TemperedStable
from saltus.models.variance_gamma import VarianceGamma
from saltus.models.watanabe import Watanabe

LEVY_MODELS: dict[str, type[Levy[Any]]] = {
    "black_scholes": BlackScholes,
    "merton": Merton,
    "kou": Kou,
    "variance_gamma": VarianceGamma,
    "nig": Nig,
    "meixner": Meixner,
    "cgmy": Cgmy,
    "tempered_stable": TemperedStable,
    "watanabe": Watanabe,
}
