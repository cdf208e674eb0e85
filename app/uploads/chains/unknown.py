"""Checks a chain's unknown columns. Vendors have dozens, so one is refused only if it may hold something that is missing."""

import re

from app.uploads.chains.columns import right_in
from app.uploads.chains.listing import ChainRows
from saltus.errors import FieldError, InvalidRequest
from saltus.spreadsheets.cells import cell_text, is_placeholder, word_set
from saltus.spreadsheets.numbers import number_readings

_TICKER = re.compile(r"[$^]?[A-Z][A-Z.]{0,5}")
_NO_TICKERS = word_set("TRUE FALSE YES NO Y N ITM OTM ATM AM PM")


def check_unknown_columns(listing: ChainRows, fits_last_trades: bool) -> None:
    """Raises InvalidRequest for each unknown column that may hold the quotes, the rights or the underlyings."""
    columns, errors = listing.columns, []
    contracts, names = listing.symbol_places(columns.blocks[0])
    lacks_rights = len(columns.blocks) == 1 and contracts is None and not columns.has("right")
    lacks_names = contracts is None and names is None and not columns.has("root")
    for place in columns.unknown if fits_last_trades or lacks_rights or lacks_names else ():
        heading, cells = columns.headings[place], listing.distinct_at({place})
        texts = {cell_text(cell) for cell in cells if not is_placeholder(cell)}
        if fits_last_trades and any(map(number_readings, cells)):  # last trades are stale, and often 0
            doubt = f"may be the bid or the ask, which were not found: give map={heading}:bid or ask"
            doubt += f", or quoted=price to fit {columns.heading_of('last')}"
        elif lacks_rights and texts and all(map(right_in, texts)):
            doubt = f"seems to say which options are calls: give map={heading}:right"
        elif lacks_names and len(texts - _NO_TICKERS) > 1 and all(map(_TICKER.fullmatch, texts)):
            doubt = f"may name several underlyings: give map={heading}:underlying"
        else:
            continue
        errors.append(
            FieldError(f"columns.{heading}", f"The column {heading} is not known, and {doubt}, or ignore={heading}")
        )
    if errors:
        raise InvalidRequest(*errors)
