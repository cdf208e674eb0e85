"""A request that solves for a term, with that term at some value."""

from saltus.contracts.base import suggestion
from saltus.contracts.requests import PriceRequest
from saltus.errors import refusal
from saltus.products import terms_of_script

_OF_A_SCRIPT = "terms."


def _numbers(request: PriceRequest) -> dict[str, object]:
    """Returns the product's fields and terms, by the names that `solve` may give."""
    product = request.product
    return dict(product) | {_OF_A_SCRIPT + name: value for name, value in terms_of_script(product).items()}


def start_of_search(request: PriceRequest) -> float:
    """Returns the value that the product gives the term, within `between`; or refuses a term that is no number."""
    assert request.solve
    name, between, numbers = request.solve.term, request.solve.between, _numbers(request)
    if name not in numbers:
        known = [each for each, value in numbers.items() if isinstance(value, float)]
        guess = suggestion(_OF_A_SCRIPT + name if _OF_A_SCRIPT + name in numbers else name, known)
        raise refusal("solve.for", f"The product has no {name!r}. {guess}Use one of {', '.join(known)}")
    value = numbers[name]
    if value is None and not between:
        raise refusal("solve.for", f"The search needs a start: give {name} some value in the product, or give between")
    if not isinstance(value, float | None):
        raise refusal("solve.for", f"Only one number that can take any value is solved for, and here {name} is not one")
    if between and not (value is not None and between[0] < value < between[1]):
        return sum(between) / 2
    assert value is not None
    return value


def at_value(request: PriceRequest, value: float) -> PriceRequest:
    """Returns the request with no `solve`, and its term at this value; or refuses the value."""
    assert request.solve
    name, fields = request.solve.term, request.product.model_dump()
    if name.startswith(_OF_A_SCRIPT):
        fields["terms"][name.removeprefix(_OF_A_SCRIPT)] = value
    else:
        fields[name] = value
    return PriceRequest.parse(dict(request) | {"product": fields, "solve": None})
