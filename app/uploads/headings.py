"""What each column of a book is, judged by its heading and by its cells.

The rule is that what could change a value is honoured or refused, and never dropped.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from app.product_fields import PRODUCT_FIELD_KINDS, FieldKind, field_kinds
from app.uploads.cells import Row, cell_text, normalise, squeezed, word_set
from app.uploads.options import UploadOptions
from app.uploads.phrases import GONE, LIVE, SIGN_OF_SIDE, states_terms
from saltus.contracts.base import suggestion
from saltus.contracts.risk import Position
from saltus.errors import FieldError, InvalidRequest, refusal

POSITION_KINDS = field_kinds(Position)

COLUMN_KINDS = {
    **PRODUCT_FIELD_KINDS,
    **POSITION_KINDS,
    # These are no fields, but say something of one.
    "side": FieldKind.WORD,
    "status": FieldKind.WORD,
    "style": FieldKind.WORD,
    "barrier_type": FieldKind.WORD,
    "multiplier": FieldKind.NUMBER,
    "trade_date": FieldKind.TIME,
}
"""Every column that is read, by its role."""

TAG, IGNORED = "tag", "ignored"
REQUIRED = ("id", "underlying", "quantity")
MAY_BE_PERCENTAGE = {
    *("moneyness", "coupon", "coupon_barrier", "knock_in", "autocall", "cap"),
    *("local_floor", "local_cap", "global_floor", "global_cap"),
}

# What desks write in place of the contracts' own names, the surest first. A new field is read with no entry here.
_ALIASES = {
    "id": "tradeid tradeno tradenumber traderef tradereference dealid dealno dealnumber dealref positionid ticketid "
    "ticket trade deal reference ref",
    "underlying": "underlyingsymbol underlyingticker underlyingname underlier underlyer ticker symbol",
    "quantity": "qty position pos contracts lots units shares netquantity netqty netposition numberofcontracts "
    "noofcontracts numberofoptions",
    "type": "product producttype optiontype opttype instrumenttype securitytype sectype tradetype payofftype",
    "right": "callput putcall cp pc callorput putorcall optionright",
    "strike": "strikeprice strikepx strikelevel exerciseprice",
    "maturity": "expiry expirydate maturitydate expiration expirationdate expdate",
    "amount": "payout payoutamount cashpayout cashamount notional notionalamount nominal",
    "barrier": "barrierlevel barrierprice",
    "lower": "lowerbarrier lowerlevel lowbarrier",
    "upper": "upperbarrier upperlevel highbarrier",
    "monitoring": "barriermonitoring monitoringfrequency",
    "fixings": "fixingdates averagingdates numberoffixings",
    "average": "averagetype averagingtype averagingmethod",
    "observations": "observationdates",
    "exercise": "exercisedates",
    "initial": "initiallevel initialprice initialfixing",
    "coupon": "couponrate",
    "rebate": "rebateamount",
    "start_date": "effectivedate",
    "payment_date": "paydate",
    "currency": "ccy curr tradecurrency tradeccy",
    "side": "buysell bs longshort ls buyorsell boughtsold tradeside",
    "status": "tradestatus dealstatus",
    "style": "exercisestyle exercisetype optionstyle exstyle americaneuropean europeanamerican",
    "barrier_type": "barrierkind knocktype barrierdirection",
    "multiplier": "mult contractmultiplier contractsize lotsize pointvalue",
    "trade_date": "dealdate",
}
_ROLE_OF_HEADING = {role.replace("_", ""): role for role in COLUMN_KINDS}
_ROLE_OF_HEADING |= {alias: role for role, aliases in _ALIASES.items() for alias in aliases.split()}
_RANK = {heading: rank for rank, heading in enumerate(_ROLE_OF_HEADING)}
_MIN_KNOWN_HEADINGS = 3  # a title or a note above the header may hold a field's name or two by chance

# A heading with one of these may be a term of the trade: anywhere in it, or as a whole word.
_TERM_PARTS = re.compile(
    "strik|strk|barrier|knock|trigger|notional|nominal|payout|payoff|payment|coupon|rebate|multipl|leverag|gearing|"
    "particip|expir|matur|exercis|fixing|averag|asian|observ|monitor|settle|deliver|quantit|status|cancel|terminat|"
    "currenc|quanto|autocall|reset|weight|moneyness|tenor|redemption|conversion|direction|dividend|underl"
)
_TERM_WORDS = word_set(
    "k x ko ki qty ccy fx side buy sell long short sign lot lots size units contracts shares ratio factor scale "
    "cap floor level lvl limit amount amt style avg exp start end active live state touch call put face"
)
# These say who or where, whatever else their heading or their cells look like.
_HARMLESS_WORDS = word_set(
    "book books desk trader portfolio folder strategy account client customer counterparty cpty broker comment "
    "comments note notes remark remarks memo description name sector region country rating owner entity isin "
    "cusip"
)
_CURRENCIES = word_set("usd eur gbp gbx jpy chf cad aud nzd hkd sgd sek nok dkk cny cnh inr krw brl mxn zar pln")
_MOSTLY = 0.6  # of a column's cells


class Column(NamedTuple):
    place: int
    heading: str
    role: str
    """A key of COLUMN_KINDS, or TAG or IGNORED."""
    was_chosen: bool = False
    """Whether the caller or the heading said that it is a tag."""

    @property
    def is_in_percent(self) -> bool:
        return "%" in self.heading


def is_header(row: Row, options: UploadOptions) -> bool:
    mapped = {squeezed(heading): role for heading, role in options.mapping.items()}
    roles = {mapped.get(heading) or _ROLE_OF_HEADING.get(heading) for heading in map(squeezed, row)}
    return len(roles - {None}) >= _MIN_KNOWN_HEADINGS


def read_columns(header: Row, texts: Sequence[list[str]], options: UploadOptions) -> list[Column]:
    """Returns each column's role, given the texts that are filled in under each heading. Raises InvalidRequest."""
    headings = [cell_text(cell) or f"column {place + 1}" for place, cell in enumerate(header)]
    chosen = _chosen_roles(headings, options)
    roles = [chosen.get(place) or _known_role(heading, texts[place]) for place, heading in enumerate(headings)]
    for field in ("id", "underlying"):  # of several names for the same thing, the surest counts, and the rest are tags
        rivals = [place for place, own in enumerate(roles) if own == field]
        rivals.sort(key=lambda place: -1 if place in chosen else _RANK[squeezed(headings[place])])
        for place in rivals[1:]:
            is_twin = squeezed(headings[place]) == squeezed(headings[rivals[0]]) and texts[place] != texts[rivals[0]]
            if is_twin:
                raise refusal(f"columns.{field}", f"The header must have one column {field}, and has {len(rivals)}")
            roles[place] = TAG

    columns, errors = [], []
    for place, (heading, role) in enumerate(zip(headings, roles, strict=True)):
        if role is None and not texts[place]:
            continue
        is_named_tag = heading.lower().startswith(("tag:", "tags."))
        if is_named_tag and place not in chosen:
            heading, role = re.sub(r"^tags?[:.]\s*", "", heading, flags=re.IGNORECASE) or heading, TAG
        column = Column(place, heading, role or TAG, was_chosen=is_named_tag or place in chosen)
        doubt = _doubt(heading, texts[place]) if role is None else None
        if column.is_in_percent and column.role in COLUMN_KINDS and column.role not in MAY_BE_PERCENTAGE:
            doubt = f"is in %, and a {column.role} is not: write it in its own units"
        if doubt:
            cures = f"read it with map={heading}:FIELD, or leave it out with ignore={heading}"
            errors.append(
                FieldError(f"columns.{heading}", f"The column {heading} {doubt}. It could change a value, so {cures}")
            )
        columns.append(column)
    for role in REQUIRED:
        if role not in roles:
            message = f"The header must have one column {role}, and has 0: add it, or name it with map=HEADING:{role}"
            errors.append(FieldError(f"columns.{role}", message))
    if errors:
        raise InvalidRequest(*errors)
    return columns


def _chosen_roles(headings: list[str], options: UploadOptions) -> dict[int, str]:
    """Returns the roles that the options give, by the column's place."""
    chosen: dict[int, str] = {}
    wishes = [("map", *each) for each in options.mapping.items()] + [
        ("ignore", each, IGNORED) for each in options.ignore
    ]
    for option, heading, role in wishes:
        places = [place for place, own in enumerate(headings) if own.casefold() == heading.strip().casefold()]
        places = places or [place for place, own in enumerate(headings) if squeezed(own) == squeezed(heading)]
        if not places:
            raise refusal(option, f"No column is headed {heading!r}. {suggestion(heading, headings)}Check its spelling")
        if option == "map" and role not in (*COLUMN_KINDS, TAG):
            cure = f"Use tag, or one of {', '.join(sorted(COLUMN_KINDS))}"
            raise refusal(option, f"There is no field {role!r}. {suggestion(role, COLUMN_KINDS)}{cure}")
        if any(chosen.setdefault(place, role) != role for place in places):
            raise refusal(option, f"{heading!r} is both mapped and ignored: choose one")
    return chosen


def _known_role(heading: str, texts: list[str]) -> str | None:
    """Returns the role of a heading that we know. Some mean one thing or another, which their cells decide."""
    role = _ROLE_OF_HEADING.get(squeezed(heading))
    if (
        role in ("direction", "quantity", "type")
        and texts
        and _mostly(texts, lambda text: text in SIGN_OF_SIDE and text[-1] != "1")
    ):
        return "side"
    if role == "exercise" and texts and _mostly(texts, states_terms):
        return "style"
    return role


def _mostly(texts: list[str], holds: Callable[[str], bool]) -> bool:
    return sum(count for text, count in Counter(texts).items() if holds(normalise(text))) >= _MOSTLY * len(texts)


def _doubt(heading: str, texts: list[str]) -> str | None:
    """Returns why an unknown column may hold a term of the trade, or None if it seems harmless."""
    words = set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()))
    is_harmless = bool(words & _HARMLESS_WORDS)
    is_prose = bool(words & {"name", "description", "comment", "comments", "note", "notes"})
    if not is_prose and (_TERM_PARTS.search(heading.lower()) or words & _TERM_WORDS):
        return "is named like a term of a trade"
    least = 2 if is_harmless else 1  # letters: a book may well be called A or B
    kinds: dict[str, Callable[[str], bool]] = {
        "sides": lambda text: text in SIGN_OF_SIDE and not text.isdecimal(),
        "statuses": lambda text: text in GONE or (text in LIVE and not is_harmless),
        "styles, rights or kinds of option": lambda text: states_terms(text) and not is_harmless,
        "currencies": lambda text: text in _CURRENCIES and not is_harmless,
    }
    if not is_harmless and any(normalise(text) in GONE for text in set(texts)):
        return "holds statuses"
    for kind, holds in kinds.items():
        if _mostly(texts, lambda text, holds=holds: len(text) >= least and holds(text)):  # type: ignore[misc]
            return f"holds {kind}"
    return None
