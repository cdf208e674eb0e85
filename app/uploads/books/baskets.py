"""The columns of a basket: what it takes, its members, and their initial prices and weights."""

import re
from typing import Any

from app.product_fields import FieldKind
from saltus.errors import refusal
from saltus.products import BUILT_IN
from saltus.spreadsheets.cells import squeezed
from saltus.spreadsheets.errors import BadCell

TAKE, INITIAL, WEIGHTS = "basket", "basket.initial", "basket.weights"

_SPREAD = "spread"  # a sum that must have a negative weight
_TAKES = {
    "worst": "worst worstof wo min minimum",
    "best": "best bestof bo max maximum",
    "sum": "sum weighted weightedsum",
    _SPREAD: "spread",
}
_TAKE_OF_WORDS = {word: take for take, words in _TAKES.items() for word in words.split()}
_OF_TAKE = re.compile(r"basket[\s._]*(take|type)?", re.IGNORECASE)
_OF_NUMBERS = re.compile(r"basket[\s._]*(initial|weight)(?:s|[ _](?:price|level)s?)?(?:\s*[.:]\s*(.+))?", re.IGNORECASE)
_BETWEEN_NAMES = re.compile(r"[;|\n]")
_ELSE_BETWEEN_NAMES = re.compile(r",|\s/\s")  # a slash with no spaces is part of a name, as in BRK/B


def basket_role(heading: str, texts: list[str]) -> str | None:
    """Returns the role of a basket's column, such as `basket.initial.ACME`. One of baskets' own names has none."""
    if found := _OF_NUMBERS.fullmatch(heading):
        role = INITIAL if found[1].lower() == "initial" else WEIGHTS
        return f"{role}.{found[2]}" if found[2] else role
    says_takes = not texts or any(squeezed(text).lower() in _TAKE_OF_WORDS for text in texts)
    return TAKE if _OF_TAKE.fullmatch(heading) and says_takes else None


def basket_kind(role: str) -> FieldKind | None:
    """Returns the kind of such a role, or None for any other."""
    if role == TAKE:
        return FieldKind.WORD
    return FieldKind.LEVELS if role.startswith((INITIAL, WEIGHTS)) else None


def read_take(text: str) -> str:
    if take := _TAKE_OF_WORDS.get(squeezed(text).lower()):
        return take
    raise BadCell("is no kind of basket: write worst, best or sum")


def lists_names(text: str) -> bool:
    """Returns whether a cell of underlyings clearly has several. A comma may be part of one name."""
    return bool(re.search(r"\S\s*[;|]\s*\S", text))


def with_basket(stated: dict[str, Any]) -> dict[str, Any]:
    """Returns a row's values with those of any basket gathered in it, and its members out of the underlying's cell."""
    own = {role: value for role, value in stated.items() if basket_kind(role)}
    if TAKE not in own:
        if own or lists_names(stated.get("underlying", "")):
            raise refusal(TAKE, "The trade is on several underlyings: write worst, best or sum in a column Basket")
        return stated
    rest = {role: value for role, value in stated.items() if role not in own}
    listed = rest.pop("underlying", "")
    between = _BETWEEN_NAMES if _BETWEEN_NAMES.search(listed) else _ELSE_BETWEEN_NAMES
    names = [name for name in map(str.strip, between.split(listed)) if name]
    if len(set(names)) < len(names):
        raise refusal("underlying", "A member is listed twice: list each once")
    if "weights" in rest and WEIGHTS not in own:
        if rest["type"] == "asian":
            raise refusal("weights", "They may be the fixings' or the members': give the members' under Basket Weights")
        own[WEIGHTS] = rest.pop("weights")
    initial, weights = (_by_name(own, role, names) for role in (INITIAL, WEIGHTS))
    if not (names or initial or weights):
        raise refusal("underlying", "Name the members of the basket, as in ACME; BOLT")
    for role, given in ((INITIAL, initial), (WEIGHTS, weights)):
        for name in (name for name in (*names, *initial, *weights) if given and name not in given):
            raise refusal(f"{role}.{name}", f"The other members have one, and {name} has none: fill it in")
    take = own[TAKE]
    if take == _SPREAD:
        take = "sum"
        if min(weights.values(), default=0.0) >= 0:
            raise refusal(TAKE, "Say what a spread takes from what: give Basket Weights, as in 1; -1")
    weights = dict.fromkeys((name for name in names if name not in initial), 1.0) | weights
    built_in = BUILT_IN.get(rest.get("template", ""))
    reads_initial = rest["type"] == "autocallable" or (built_in and "initial" in built_in.template.terms)
    if initial and reads_initial and "terms.initial" not in rest:  # its levels are shares of where the basket started
        start = [weights.get(name, 1.0) for name in initial | weights]
        rest.setdefault("initial", {"sum": sum, "worst": min, "best": max}[take](start))  # type: ignore[operator]
    return rest | {"basket": {"take": take, "initial": initial, "weights": weights}}


def _by_name(own: dict[str, Any], role: str, names: list[str]) -> dict[str, Any]:
    """Returns the numbers of one cell that lists them, and of the columns that each have one member's."""
    listed = own.get(role, [])
    listed = listed if isinstance(listed, list) else [listed]
    if listed and len(listed) != len(names):
        raise refusal(role, f"It has {len(listed)} numbers, and there are {len(names)} underlyings: give one for each")
    apart = {each.removeprefix(f"{role}."): value for each, value in own.items() if each.startswith(f"{role}.")}
    for name in (name for name in apart if listed or (names and name not in names)):
        raise refusal(f"{role}.{name}", "The row lists its members, or these numbers, in another way: correct one")
    return dict(zip(names, listed, strict=False)) | apart
