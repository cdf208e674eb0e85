"""From a file to a chain: one underlying's quotes, with their spot and their day."""

import statistics
from calendar import FRIDAY
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

from app.uploads.chains import titles, units
from app.uploads.chains.columns import QUOTED, ROLES, ChainColumns, missing_columns
from app.uploads.chains.expiries import Expiry, TimeToExpiry, YearlessDate, count_reader, with_years
from app.uploads.chains.listing import ChainRows, OptionRow
from app.uploads.chains.selection import QuoteSelection
from app.uploads.chains.unknown import check_unknown_columns
from app.uploads.choices import ColumnChoices
from app.uploads.errors import UploadTooLarge
from app.uploads.options import ChainOptions
from app.uploads.symbols import last_trading_day
from app.uploads.table import TableSpec, find_table
from app.uploads.titles import date_in
from saltus.contracts.bulk import in_bulk
from saltus.contracts.calibration import MAX_QUOTES, Chain
from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal
from saltus.spreadsheets.cells import cell_text, is_placeholder
from saltus.spreadsheets.errors import BadCell
from workers.settings import Settings

_STYLES = {"a": "american", "e": "european"}


class ChainFile(NamedTuple):
    chain: Chain
    warnings: list[Notice]
    choices: dict[str, str]
    """The roles that the caller gave to columns, which the next upload of this chain reuses."""


@in_bulk()
def read_chain(
    data: bytes, given: ChainOptions, settings: Settings, remembered: Mapping[str, str] = MappingProxyType({})
) -> ChainFile:
    """Returns the chain in a CSV or xlsx file, with its spot and its date if the file or the options give them.

    `remembered` holds the choices of an earlier upload. Raises InvalidRequest with all the bad rows, or UploadTooLarge.
    """
    choices = ColumnChoices(given, remembered, ROLES)
    table = find_table(data, TableSpec("quotes", partial(missing_columns, choices=choices)), given, settings)
    columns = ChainColumns(table.header, table.above, choices)
    listing = ChainRows(table, columns, _quoted_roles(columns, given.quoted))
    check_unknown_columns(listing, fits_last_trades=listing.quoted == QUOTED["last"] and not given.quoted)

    selection = QuoteSelection(listing)
    if not selection.options:
        raise refusal("body", "The file has a header and no quotes: check the download")
    selection.choose_underlying(given.underlying)
    day = selection.choose_day(given.date) or date_in(table.above, columns.layout, listing.conventions)
    selection.keep_standard()
    options = selection.options
    if len(options) > MAX_QUOTES:
        raise UploadTooLarge(f"The file has over {MAX_QUOTES:,} quotes: send fewer expiries.")

    today = given.date or _trading_day(day, options[0]) or _day_counted_from(options, listing)
    units.settle_rights(options, listing, given.right)
    _settle_expiries(options, listing, given, today)
    selection.check_each_is_listed_once()
    spot = given.spot or _spot(options, listing) or titles.spot_in(table.above, columns.layout, listing.conventions)
    warnings = [*table.warnings, *selection.warnings]
    warnings += [*units.settle_strikes(options, listing, spot), *units.settle_prices(options, listing, spot)]
    fields = {"spot": spot, "valuation_date": today, "exercise": _exercise(options, columns)}
    return ChainFile(_chain(options, listing, fields), warnings, choices.to_remember())


def _quoted_roles(columns: ChainColumns, requested: str | None) -> tuple[str, ...]:
    """Returns the roles of the columns to fit: the best that the file has, or those that the option `quoted` names."""
    offered = {name: "price" if name == "last" else name for name, roles in QUOTED.items() if columns.has(*roles)}
    if not offered:
        raise refusal("body", "Calls and puts are side by side, with different columns: give each a bid and an ask")
    for name, called in offered.items():
        if requested in (None, called):
            return QUOTED[name]
    raise refusal("quoted", f"The file has no such columns: use {' or '.join(dict.fromkeys(offered.values()))}")


def _trading_day(day: date | None, option: OptionRow) -> date | None:
    """Returns the day, or for a weekend the Friday before. Options on coins trade every day."""
    if day is None or (option.contract and option.contract.settled_in):
        return day
    return day - timedelta(max(day.weekday() - FRIDAY, 0))


def _day_counted_from(options: list[OptionRow], listing: ChainRows) -> date | None:
    """Returns the day from which the days to expiry are counted, if they all agree on one."""
    days = set()
    for place in listing.columns.places_of(["days"]):
        for expiry, cell in {(option.expiry, option.row[place]) for option in options}:
            with suppress(BadCell, OverflowError):
                if isinstance(expiry, date):
                    days.add(expiry - timedelta(round(listing.read_number(cell))))
    return days.pop() if len(days) == 1 else None


def _settle_expiries(options: list[OptionRow], listing: ChainRows, given: ChainOptions, today: date | None) -> None:
    """Gives each option a date or a number of years."""
    for option in options:
        expiry, group = option.expiry, option.group
        if expiry is None and group.expiry:
            try:
                option.expiry = listing.conventions.read_date(group.expiry)
            except BadCell as error:
                raise refusal("date_order", f"The title's expiry {error.about(group.expiry)}") from None
        elif isinstance(expiry, YearlessDate):
            dated = [day for day in (group.bare_date, given.expiry) if day and (day.month, day.day) == expiry]
            option.expiry = dated[0] if dated else expiry
    found = {option.expiry for option in options}
    if given.expiry and found - {None, given.expiry}:
        raise refusal("expiry", "The file gives its own expiries: remove it")
    if None in found and not given.expiry:
        cure = "give expiry, as YYYY-MM-DD, or name the column that does with map=HEADING:maturity"
        raise refusal("expiry", f"The file does not say when its options expire: {cure}")

    counts = [each for each in found if isinstance(each, TimeToExpiry)]
    of_count = count_reader(counts, given.expiries_in, today)
    settled: dict[Expiry, Any] = {None: given.expiry, **{count: of_count(count) for count in counts}}
    settled |= {each: last_trading_day(each) for each in found if isinstance(each, date)}
    if yearless := [option.expiry for option in options if isinstance(option.expiry, YearlessDate)]:
        settled.update(with_years(yearless, today).items())
    for option in options:
        option.expiry = settled[option.expiry]


def _spot(options: list[OptionRow], listing: ChainRows) -> float | None:
    """Returns the median of a column's spots on the first expiry, since some vendors give each expiry's forward."""

    def median(role: str) -> float | None:
        values = []
        for cell in {option.row[place] for place in listing.columns.places_of([role]) for option in nearest}:
            with suppress(BadCell):
                values.append(listing.read_number(cell))
        return statistics.median(filter(None, values)) if any(values) else None

    first = min({option.expiry for option in options}, key=str)
    nearest = [option for option in options if option.expiry == first]
    bid, ask = median("spot_bid"), median("spot_ask")
    return median("spot") or ((bid + ask) / 2 if bid and ask else None)


def _exercise(options: list[OptionRow], columns: ChainColumns) -> str | None:
    """Returns how the options are exercised, if a column says."""
    cells = {option.row[place] for place in columns.places_of(["style"]) for option in options}
    styles = {_STYLES.get(cell_text(cell)[0].lower()) for cell in cells if not is_placeholder(cell)} - {None}
    if len(styles) > 1:
        raise refusal("body", f"The column {columns.heading_of('style')} has Americans and Europeans: send one kind")
    return next(iter(styles), None)


def _chain(options: list[OptionRow], listing: ChainRows, fields: dict[str, Any]) -> Chain:
    """Returns the validated chain of these options, or raises InvalidRequest with each error at its row."""
    names = ["price" if role == "last" else role for role in listing.quoted]
    quotes: list[dict[str, Any]] = [
        dict(zip(names, each.amounts, strict=True), maturity=each.expiry, strike=each.strike, right=each.right)
        for each in options
    ]
    for option, quote in zip(options, quotes, strict=True) if listing.columns.has("weight") else ():
        place = listing.columns.blocks[option.block].places["weight"][0]
        try:
            if not is_placeholder(option.row[place]):
                quote["weight"] = listing.read_number(option.row[place])
        except BadCell as error:
            listing.errors.add(option.number, "weight", error.about(option.row[place]), listing.columns.headings[place])
    try:
        chain = Chain.parse(fields | {"quotes": quotes})
    except InvalidRequest as refused:
        for each in refused.errors:
            if not each.field.startswith("quotes."):
                raise
            _, index, column = each.field.split(".")[:3]
            listing.errors.add(options[int(index)].number, column, each.message)
    listing.errors.raise_if_any()
    return chain
