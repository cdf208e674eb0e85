"""The words in which brokers and booking systems write a trade's terms, such as Up-and-Out Call, or Sold."""

import re
from functools import lru_cache

from app.product_fields import PRODUCT_CONTRACTS
from saltus.spreadsheets.cells import normalise, word_set
from saltus.spreadsheets.errors import BadCell

_WORD = re.compile(r"[^\W_]+")
_FILLERS = {"and", "barrier", "style", "exercise", "plain", "price"}

# What each phrase says of a trade: a field's value, or one of the `Remark`s of `statements`.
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
    "share|shares|stk|stocks|common stock|preferred stock|cash equity|etf|etfs|adr|reit": {"type": "stock"},
    "fund|mutual fund|mutual funds|mf|closed end fund|closed end funds|crypto|cryptocurrency": {"type": "stock"},
    "equity|equities|eq": {"on_shares": "yes"},
    "option|options|opt|note": {"is_derivative": "yes"},
    "optn|listed option|equity option|equity options|stock option|index option|equity and index options": {
        "is_derivative": "yes",
        "may_be_contracts": "yes",
    },
    "cash|money market|mmf|forex|fx": {"holds": "cash"},
    "bond|bonds|bill|treasury bills|fixed income|cd": {"holds": "a bond"},
    "futures|fut": {"type": "future"},
    "fop|fsfop|options on futures|future option|futures option": {"has_no_product": "option on a future"},
    "warrant|warrants|war": {"has_no_product": "warrant"},
    "cfd|cfds": {"has_no_product": "contract for difference"},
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

# What each of a broker's actions says. One that ends in dots may go on with anything.
_ACTIONS: dict[str, dict[str, object]] = {
    "b|buy|bought|bot|long|l|purchase|purchased|1|+|+1|buy to cover|bought to cover|you bought...|reinvest shares|"
    "reinvestment...|kauf|achat|koop|compra|acquisto": {"side": 1.0},
    "s|sell|sold|sld|short|write|written|-1|-|ss|sell short|short sell|sold short|you sold...|"
    "verkauf|vente|verkoop|venta|venda|vendita": {"side": -1.0},
    "buy to open|buy to close|bought to open|bought to close|bto|btc": {"side": 1.0, "is_listed": True},
    "sell to open|sell to close|sold to open|sold to close|sto|stc": {"side": -1.0, "is_listed": True},
    "expired...|expiration|option expiration|option expired|assigned...|assignment|option assignment|option assigned|"
    "exercise|exercised...|option exercise|option exercised|exchange or exercise|cash settled...": {"closes": True},
    "buy (ca.)|sell (ca.)|transfer|transferred...|security transfer|internal transfer|journaled shares": {
        "is_signed": True
    },
    "stock split|split|forward split|reverse split": {"is_signed": True, "splits": True},
    "money movement|dividend...|cash dividend|qualified dividend|interest...|credit interest|fee...|deposit|withdrawal": {
        "moves_cash": True
    },
}
_ACTION_OF_TEXT = {text: meaning for texts, meaning in _ACTIONS.items() for text in texts.split("|")}
_OPENINGS = [text for text in _ACTION_OF_TEXT if text.endswith("...")]
_JOINED_WORDS = re.compile(r"(?<=[a-z])[_-](?=[a-z])")

LIVE = word_set(
    "live alive active open new booked confirmed verified validated valid done executed filled outstanding "
    "matched approved"
)
GONE = word_set("cancelled canceled cxl void voided deleted rejected terminated unwound closed dead inactive novated")
EXPIRED, EXERCISED = word_set("expired matured"), word_set("exercised assigned")
"""A trade that has ended so stays in the book, for what it paid."""


def action_of(text: str) -> dict[str, object]:
    """Returns the side or the remarks that an action such as SELL_TO_OPEN stands for; or nothing, if it is unknown."""
    words = _JOINED_WORDS.sub(" ", normalise(text))
    opening = next((each for each in _OPENINGS if words.startswith(each.removesuffix("..."))), words)
    return _ACTION_OF_TEXT.get(opening, {})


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
    """Returns whether a text consists only of known phrases for a trade's terms, such as Down-and-In Put."""
    try:
        return bool(meaning_of(text))
    except BadCell:
        return False
