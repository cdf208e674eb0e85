"""One file a model. A model is registered here or in `levy_models.py`, under the `type` of its contract."""

from typing import Any

from saltus.contracts.models import AnyModel, reads_surface
from saltus.errors import refusal
from saltus.models.bates import Bates
from saltus.models.heston import Heston
from saltus.models.levy_models import LEVY_MODELS
from saltus.models.levy_ou import LevyOu
from saltus.models.svcj import Svcj
from saltus.models.transform import TransformModel

MODELS: dict[str, type[TransformModel[Any]]] = {
    **LEVY_MODELS,
    "levy_ou": LevyOu,
    "heston": Heston,
    "bates": Bates,
    "svcj": Svcj,
}


def model_of(terms: AnyModel) -> TransformModel[Any]:
    """Returns the model that has these terms. It runs on a clock that the market keeps, so it has no term structure."""
    if reads_surface(terms):
        raise refusal("model.type", "This needs a model that has parameters alone, and no surface: use another")
    if terms.term_structure:
        terms = terms.model_copy(update={"term_structure": None})
    return MODELS[terms.type](terms)
