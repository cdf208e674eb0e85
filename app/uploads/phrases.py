"""The words in which brokers and booking systems write a trade's terms, such as Up-and-Out Call, or Sold."""

import re
from functools import lru_cache

from app.product_fields import PRODUCT_CONTRACTS
from app.uploads.cells import word_set
from app.uploads.errors import BadCell

_WORD = re.compile(r"[^\W_]+")
_FILLERS = {"and", "option", "options", "opt", "barrier", "style", "exercise", "plain", "note", "price"}

# What each phrase says of a trade. `style` is its exercise, and `vanilla` that it is nothing exotic.
_MEANINGS: dict[str, dict[str, str]] = {
    "c|call|calls|ce": {"right": "call"},
    "p|put|puts|pe": {"right": "put"},
    "vanilla": {"vanilla": "yes"},
    "european|euro|eu|eur|e": {"style": "european"},
    "american|amer|am|a": {"style": "american"},
    "bermudan|bermuda|berm": {"style": "bermudan"},
    "binary|cash or nothing": {"type": "digital"},
    "asset or nothing": {"type": "digital", "pays": "asset"},
    "average|average rate|apo": {"type": "asian"},
    "arithmetic": {"average": "arithmetic"},
    "geometric": {"average": "geometric"},
    "one touch|onetouch|ot": {"type": "touch", "pays_if": "touched"},
    "no touch|notouch|nt": {"type": "touch", "pays_if": "untouched"},
    "double one touch|dot": {"type": "double_touch", "pays_if": "touched"},
    "double no touch|dnt": {"type": "double_touch", "pays_if": "untouched"},
    "double knock out|dko": {"type": "double_barrier", "knock": "out"},
    "double knock in|dki": {"type": "double_barrier", "knock": "in"},
    "equity|share|shares|stk|common stock|cash equity|etf": {"type": "stock"},
    "fwd": {"type": "forward"},
    "autocall": {"type": "autocallable"},
    "var swap|varswap": {"type": "variance_swap"},
    "volatility swap|vol swap": {"type": "variance_swap", "on": "volatility"},
    "up": {"direction": "up"},
    "down": {"direction": "down"},
    "in|knock in|knockin|ki": {"knock": "in"},
    "out|knock out|knockout|ko": {"knock": "out"},
    "uo|u o|uao|upout|upandout": {"direction": "up", "knock": "out"},
    "ui|u i|uai|upin|upandin": {"direction": "up", "knock": "in"},
    "do|d o|dao|downout|downandout": {"direction": "down", "knock": "out"},
    "di|d i|dai|downin|downandin": {"direction": "down", "knock": "in"},
}
_TYPES: list[str] = [contract.model_fields["type"].default for contract in PRODUCT_CONTRACTS]
_PHRASES = {tuple(name.split("_")): {"type": name} for name in _TYPES} | {
    tuple(phrase.split()): meaning for phrases, meaning in _MEANINGS.items() for phrase in phrases.split("|")
}
_LONGEST_PHRASE = max(map(len, _PHRASES))

_BUYS = "b|buy|bought|bot|long|l|purchase|purchased|1|+|+1|buy to open|buy to close|bto|btc"
_SELLS = "s|sell|sold|sld|short|write|written|-1|-|ss|sell short|short sell|sell to open|sell to close|sto|stc"
SIGN_OF_SIDE = dict.fromkeys(_BUYS.split("|"), 1.0) | dict.fromkeys(_SELLS.split("|"), -1.0)

LIVE = word_set(
    "live alive active open new booked confirmed verified validated valid done executed filled outstanding "
    "matched approved"
)
GONE = word_set(
    "cancelled canceled cxl void voided deleted rejected terminated unwound closed dead inactive expired matured "
    "exercised novated"
)


@lru_cache(1024)
def meaning_of(text: str) -> dict[str, str]:
    """Returns the terms that a text states, by field. Raises BadCell unless every word is understood."""
    words, terms = _WORD.findall(text.lower()), dict[str, str]()
    while words:
        size = next((size for size in range(_LONGEST_PHRASE, 0, -1) if tuple(words[:size]) in _PHRASES), 0)
        if not size and words[0] not in _FILLERS:
            raise BadCell("is not understood")
        for field, value in _PHRASES[tuple(words[:size])].items() if size else ():
            is_general = field == "type" and value == "barrier"  # as in Double No Touch Barrier
            if terms.setdefault(field, value) != value and not is_general:
                raise BadCell(f"says two things of the {field}")
        del words[: size or 1]
    return terms


def states_terms(text: str) -> bool:
    """Returns whether a text is made only of such phrases."""
    try:
        return bool(meaning_of(text))
    except BadCell:
        return False
