"""Where a calibration starts: the caller's values, typical ones for the rest, and random scatterings of them."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from saltus.contracts.base import Contract, field_errors, suggestion
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.models import AnyModel, TermStructure
from saltus.contracts.requests import PriceRequest
from saltus.errors import FieldError, InvalidRequest, refusal
from saltus.models import MODELS, model_of
from saltus.models.transform import TransformModel

_ANY_MODEL: TypeAdapter[AnyModel] = TypeAdapter(AnyModel)

_TYPICAL_VOLATILITY = 0.22  # of every model's typical parameters, which are widened to the quotes'
_VOLATILITIES = (0.005, 0.8)  # widened further, most would have no finite forward

_MOST_STARTS = 24
_STARTS_A_PARAMETER = 2
_MOST_ATTEMPTS = 20 * _MOST_STARTS  # most scatterings of a model with a narrow domain fall outside it

# The deviation of the log of the factor by which a parameter is scattered. It widens while attempts fail.
_FIRST_WIDTH = 0.8
_ATTEMPTS_TO_WIDEN_BY_ONE = 200
_OTHER_SKEW = 0.25


class Starts(NamedTuple):
    """A calibration's starting models, and which parameters it fits."""

    models: list[TransformModel[Any]]
    """The caller's own values, if any, are in the first. Local volatility has none."""
    free: list[str]
    """The parameters to fit."""
    term_structure: TermStructure | None
    """The caller's, which is held."""


class _StartingTerms(NamedTuple):
    """A model's terms, with typical values for what the caller left out."""

    values: dict[str, Any]
    given: set[str]
    at_default: set[str]
    """The optional parameters that were left out. They are held."""


def _starting_terms(given: dict[str, Any], field: str, volatility: float) -> _StartingTerms:
    invertible = {name: kind for name, kind in MODELS.items() if kind.is_invertible}
    name = given.get("type")
    if not isinstance(name, str) or name not in invertible:
        known = [*invertible, *["local_volatility"] * (field == "model")]
        raise refusal(f"{field}.type", f"{suggestion(name, known)}Use one of {', '.join(known)}")
    typical = invertible[name].typical
    optional = {name for name, declared in type(typical).model_fields.items() if not declared.is_required()}
    widening, powers = volatility / _TYPICAL_VOLATILITY, invertible[name].widening_powers
    values = {
        key: value * widening ** powers[key] if key in powers else value for key, value in typical.model_dump().items()
    }
    filled = _StartingTerms(values | given, set(given), optional - set(given))
    for name, value in typical:
        if isinstance(value, Contract) and isinstance(given.get(name, {}), dict):
            inner = _starting_terms(given.get(name, {"type": vars(value)["type"]}), f"{field}.{name}", volatility)
            filled.values[name] = inner.values
            filled.given.update(f"{name}.{each}" for each in inner.given)
            filled.at_default.update(f"{name}.{each}" for each in inner.at_default)
    return filled


def _scattered(
    values: dict[str, Any], held: set[str], width: float, random: np.random.Generator, prefix: str = ""
) -> dict[str, Any]:
    """Returns the terms with each number that is not held multiplied by a lognormal factor.

    A negative one is a skew, and now and then takes the other sign.
    """
    scattered = dict(values)
    for name, value in values.items():
        if isinstance(value, dict):
            scattered[name] = _scattered(value, held, width, random, f"{prefix}{name}.")
        elif type(value) in (int, float) and prefix + name not in held:
            sign = -1 if value < 0 and width and random.random() < _OTHER_SKEW else 1
            scattered[name] = sign * value * random.lognormal(0, width)
    return scattered


def _errors_in_model(error: ValidationError, terms: dict[str, Any]) -> list[FieldError]:
    return field_errors(
        [{**each, "loc": ("model", *each["loc"])} for each in error.errors()], {"model": terms}, PriceRequest
    )


def starts_of(request: CalibrationRequest, volatility: float) -> Starts:
    """Returns the same starts for the same request, or refuses its model. `volatility` is the quotes'."""
    guess = request.model.model_dump()
    if request.model.type == "local_volatility":
        for field in [*(f"model.{name}" for name in request.model.model_extra or ()), *["fixed"] * bool(request.fixed)]:
            if field != "model.term_structure":
                raise refusal(field, "local_volatility has no parameters: remove it")
        return Starts([], [], None)
    if request.fits_surface and request.model.type == "heston":
        del guess["leverage"]  # the parameters are those that fit best with none
    values, given, at_default = _starting_terms(guess, "model", float(np.clip(volatility, *_VOLATILITIES)))
    fixed = {name.removeprefix("model.") for name in request.fixed}
    random = np.random.default_rng(0)
    models: list[TransformModel[Any]] = []
    first_errors: list[FieldError] = []
    for attempt in range(_MOST_ATTEMPTS):
        width = _FIRST_WIDTH + attempt / _ATTEMPTS_TO_WIDEN_BY_ONE if attempt else 0.0
        terms = _scattered(values, fixed if models else given, width, random)
        try:
            valid = _ANY_MODEL.validate_python(terms)
            models.append(model_of(valid))
        except ValidationError as error:
            first_errors = first_errors or _errors_in_model(error, terms)
        if models and len(models) >= min(_STARTS_A_PARAMETER * (1 + len(models[0].parameters())), _MOST_STARTS):
            break
    if not models:
        raise InvalidRequest(*first_errors)

    parameters = models[0].parameters()
    for name in sorted(fixed):
        if name not in parameters or name not in given | at_default:
            raise refusal("fixed", f"To hold {name!r}, it must be a parameter whose value is given in model")
    return Starts(models, [name for name in parameters if name not in fixed | at_default], valid.term_structure)
