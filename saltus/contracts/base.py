"""What all contracts share: strict fields, and errors that name the field."""

import difflib
import json
import operator
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, ValidationError
from pydantic_core import PydanticCustomError

from saltus.contracts.bulk import in_bulk
from saltus.errors import FieldError, InvalidRequest

MAX_DATES = 20_000
MAX_PATHS = 10**11
MAX_YEARS = 100
_MAX_ERRORS = 50
_LONGEST_NAME = 60  # an unknown field is the caller's own text, and may be of any length
_OTHER_NAMES = {"expiry": "maturity", "expiration": "maturity", "iv": "implied_volatility", "volatility": "sigma"}
_FRACTION_FIELDS = {
    *("rate", "dividend_yield", "zero_rates", "fraction", "confidence", "returns", "volatility_moves"),
    *("sigma", "sigma_v", "jump_mean", "jump_std", "p_up", "rho", "strike", "cap", "implied_volatility"),
    *("funding_spread", "correlations", "correlation", "shared_jumps", "discount_rate", "volatility"),
}
"""The fields which, when they are out of range, were probably written as percentages."""


def _whole(value: Any) -> Any:
    """Returns a whole float as an int. JSON has one kind of number, so 12.0 and 1e6 are counts too."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def composed(name: Any) -> Any:
    """Returns a name in Unicode's form NFC. A Mac may write ö as o and two dots, which looks the same."""
    return unicodedata.normalize("NFC", name) if isinstance(name, str) else name


Real = Annotated[float, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Whole = BeforeValidator(_whole)
Price = Annotated[Real, Field(ge=1e-12, le=1e15)]
Amount = Annotated[Real, Field(ge=0, le=1e15)]
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$"), BeforeValidator(composed)]

_One = TypeVar("_One")
_Each = TypeVar("_Each")
OneOrEach = Annotated[
    Annotated[_One, Tag("[one]")] | Annotated[list[_Each], Field(max_length=MAX_DATES), Tag("[each]")],
    Discriminator(lambda value: "[each]" if isinstance(value, list | tuple) else "[one]"),
]
"""A number of the first type, or a list of the second."""


class Contract(BaseModel):
    """An immutable part of a request. An unknown field is refused, and so is a number that is not finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @classmethod
    def parse(cls, data: Self | Mapping[str, Any]) -> Self:
        """Returns the validated contract, or raises `InvalidRequest` with each faulty field."""
        try:
            with in_bulk():
                return cls.model_validate(data)
        except ValidationError as error:
            raise InvalidRequest(*field_errors(error.errors(), cls.plain(data), cls)) from None

    @classmethod
    def plain(cls, data: Any) -> Any:
        """Returns the data in the form that is validated, in which errors are located. A request converts arrays here."""
        return data

    @in_bulk()
    def canonical(self) -> str:
        """Returns JSON that is the same for equal requests: defaults filled in, keys sorted, 100 and 100.0 alike."""
        fields = self.model_dump(mode="json")
        if "correlations" not in fields or not isinstance(fields.get("underlyings"), dict):
            return _sorted_json(fields)
        # A result's pairs are in the order of the underlyings, so that is kept.
        marks = (f"{json.dumps(name)}:{_sorted_json(each)}" for name, each in fields.pop("underlyings").items())
        return f'{_sorted_json(fields)[:-1]},"underlyings":{{{",".join(marks)}}}}}'


def _sorted_json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def absent() -> Any:
    """Returns the default of a field that is None when it is not given. A reply leaves it out then, and has no null."""

    def without_null(schema: dict[str, Any]) -> None:
        members = [member for member in schema.pop("anyOf") if member != {"type": "null"}]
        schema.update(members[0] if len(members) == 1 else {"anyOf": members})
        schema.pop("default", None)

    return Field(None, exclude_if=lambda value: value is None, json_schema_extra=without_null)


def none_listed(empty: object = None) -> Any:
    """Returns the default of a list, or of another `empty` collection, that a reply leaves out when it has nothing."""
    kind: Any = list if empty is None else type(empty)  # Pydantic's deep copy of a default costs more than a row
    return Field(default_factory=kind, exclude_if=operator.not_, json_schema_extra={"default": kind()})


def invalid(message: str, field: str = "") -> PydanticCustomError:
    """Returns the error for a validator to raise. One that compares several fields names the one to blame."""
    return PydanticCustomError("invalid", "{message}", {"message": message, "field": field})


def suggestion(name: object, known: Iterable[str]) -> str:
    """Returns a question that offers the known name nearest to this one, with a space after it; or nothing."""
    nearest = difflib.get_close_matches(str(name)[:_LONGEST_NAME].lower(), list(known), n=1)
    return f"Did you mean {nearest[0]}? " if nearest else ""


def field_errors(
    errors: Iterable[Mapping[str, Any]], data: Any, root: type[Contract] | None = None
) -> list[FieldError]:
    """Returns Pydantic's errors by the names in the request. Values are never echoed: they may not be valid JSON."""
    return [FieldError(_field(error, data), _message(error, root)) for error in list(errors)[:_MAX_ERRORS]]


def _field(error: Mapping[str, Any], node: Any) -> str:
    """Returns an error's dotted path, by following its location through the request's own data."""
    names: list[str] = []
    tag = None
    for part in error["loc"]:
        # Pydantic inserts the chosen member of a union: an object's `type`, or a tag of ours in brackets.
        if part == tag or str(part).startswith("["):
            tag = None
            continue
        names.append(str(part)[:_LONGEST_NAME])
        if isinstance(node, Mapping):
            node = node.get(part)
        else:
            node = node[part] if isinstance(node, list) and isinstance(part, int) and part < len(node) else None
        tag = node.get("type") if isinstance(node, Mapping) else None
    if error["type"].startswith("union_tag"):
        names.append("type")
    elif error["type"] == "invalid" and error["ctx"]["field"]:
        names.append(error["ctx"]["field"])
    return ".".join(names) or "body"


def _contracts_in(annotation: Any) -> Iterator[type[Contract]]:
    if isinstance(annotation, type) and issubclass(annotation, Contract):
        yield annotation
    for argument in get_args(annotation):
        yield from _contracts_in(argument)


def _parent_contracts(location: tuple[str | int, ...], root: type[Contract] | None) -> list[type[Contract]]:
    """Returns the contracts that may describe the object in which an error's last field stands."""
    parents = [root] if root else []
    for part in map(str, location[:-1]):
        tagged = [each for each in parents if "type" in each.model_fields and each.model_fields["type"].default == part]
        fields = [each.model_fields[part] for each in parents if part in each.model_fields]
        parents = tagged or [inner for field in fields for inner in _contracts_in(field.annotation)] or parents
    return parents


def _advice_on_unknown(name: str, parents: list[type[Contract]]) -> str:
    """Returns advice on an unknown field: the part of the request that it belongs in, or the nearest known name."""
    fields = {own: field for parent in parents for own, field in parent.model_fields.items()}
    for own, field in fields.items():
        if any(name in inner.model_fields for inner in _contracts_in(field.annotation)) and name != "type":
            return f"it may belong in {own}"
    guess = suggestion(_OTHER_NAMES.get(name.lower(), name), fields)
    return f"check its spelling, or remove it. {guess}".rstrip(". ")


def _looks_like_percent(error: Mapping[str, Any]) -> bool:
    (limit,) = error["ctx"].values()
    is_large = isinstance(error["input"], int | float) and 1 < abs(error["input"]) <= 200
    return is_large and 0 < abs(limit) <= 20 and not _FRACTION_FIELDS.isdisjoint(error["loc"][-3:])


def _message(error: Mapping[str, Any], root: type[Contract] | None) -> str:
    match error["type"]:
        case "extra_forbidden":
            return f"Unknown field: {_advice_on_unknown(str(error['loc'][-1]), _parent_contracts(error['loc'], root))}"
        case "model_attributes_type":
            return 'Give an object, with the name as its type: {"type": "..."}'
        case "union_tag_invalid":
            tags = error["ctx"]["expected_tags"]
            return suggestion(error["ctx"]["tag"], tags.replace("'", "").split(", ")) + f"Use one of {tags}"
        case "union_tag_not_found":
            return "Field required"
        case "greater_than_equal" if 0 < error["ctx"]["ge"] < 1e-3:
            return f"Input should be positive, and at least {error['ctx']['ge']:g}"
        case "less_than" | "less_than_equal" | "greater_than" | "greater_than_equal" if _looks_like_percent(error):
            return f"{error['msg']}: write 30% as 0.3"
    return str(error["msg"])
