"""Builds a trade from the values in one row. What they leave open comes from the options, or from market convention."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

from app.product_fields import PRODUCT_FIELD_KINDS, FieldKind
from app.uploads.books.baskets import INITIAL, basket_kind, with_basket
from app.uploads.books.deals import DoubtfulPrice, unit_price
from app.uploads.books.headings import COLUMN_KINDS, POSITION_KINDS, PRICES
from app.uploads.books.scripts import EVENTS, nested, script_kind
from app.uploads.books.statements import REMARKS
from app.uploads.options import UploadOptions
from app.uploads.symbols import STANDARD_SIZE, looks_like_contract, underlying_of, usual_size, usual_style
from saltus.contracts.books import Position
from saltus.errors import InvalidRequest
from saltus.products import lacks_start_date
from saltus.spreadsheets.cells import Percent, cell_text, squeezed

_STYLES = ("european", "american", "bermudan")
_IN_COLUMNS = "write its terms in the columns underlying, right, strike and maturity, or leave it out with skip"
_SIZE_TOLERANCE = 0.02  # of a size that is worked out from rounded prices
_NO_ID_YET = "?"


class ColumnError(NamedTuple):
    column: str
    message: str


def column_of(field: str, roles: set[str]) -> str:
    """Returns the role of the column that states a field: `fixings` for `fixings.2`, and perhaps `coupon` for `terms.coupon`."""
    first, *within = field.split(".")
    if basket_kind(first):
        return next((each for each in (field, ".".join([first, *within[:1]]), *within[:1]) if each in roles), first)
    of_script = ".".join([first, *within[:1]])
    if not script_kind(of_script):
        return first
    return within[0] if within[0] in roles and of_script not in roles else of_script


class TradeBuilder:
    """Builds one row's trade, and collects what is wrong with it in `errors`."""

    def __init__(self, stated: dict[str, Any], tags: dict[str, str], roles: set[str], options: UploadOptions) -> None:
        """`roles` are those of all the table's columns."""
        self._stated = {name: value for name, value in stated.items() if name not in REMARKS}
        self._remarks = {name: value for name, value in stated.items() if name in REMARKS}
        self._tags = tags
        self._roles = roles
        self._options = options
        self.errors: list[ColumnError] = []
        self.conventions: list[str] = []
        """The conventions of listed contracts that had to be assumed, for a warning."""
        self.has_doubtful_price = False
        self._multiplier = 1.0

    def trade(self) -> Position | None:
        """Returns the trade, with a stand-in for an id that the row lacks; or None if there are `errors`."""
        stated = self._stated
        self._settle_underlying()
        if error := self._unreadable() or self._settle_type():
            self.errors.append(error)
            return None
        self.errors += self._settle_quantity()
        is_of_performances = any(role.startswith(INITIAL) for role in stated)
        if isinstance(stated.get("strike"), Percent) and stated["type"] != "variance_swap" and not is_of_performances:
            self.errors.append(
                ColumnError("strike", f"'{cell_text(stated['strike'])}' is in %: write the strike as a price")
            )
        stated.pop("status", None)
        prices = self._settle_deal()
        trade_date = stated.get("trade_date")
        try:
            stated = with_basket(stated)
            position = {"id": _NO_ID_YET, "tags": self._tags} | {
                name: stated.pop(name) for name in POSITION_KINDS if name in stated
            }
            product = nested(stated) if stated["type"] == "script" else stated
            trade = Position.parse(position | {"product": product})
            if trade_date and lacks_start_date(trade.product):
                trade = Position.parse(position | {"product": product | {"start_date": trade_date}})
        except InvalidRequest as refused:
            for each in refused.errors:
                column = column_of(each.field.removeprefix("product."), self._roles)
                self.errors.append(ColumnError(column, self._in_spreadsheet_words(each.message, column)))
            return None
        return None if self.errors else self._priced(trade, prices)

    def _settle_deal(self) -> dict[str, Any]:
        """Sets the deal's dates and its fees, and returns its prices by their columns' roles."""
        stated, remarks = self._stated, self._remarks
        prices = {role: stated.pop(role) for role in PRICES if role in stated}
        if "trade_date" in self._roles and "unit_price" in remarks:
            prices.setdefault("price", remarks["unit_price"])
        if (
            stated["type"] in ("future", "forward")
            and "price" in prices
            and stated.setdefault("strike", prices["price"]) == prices["price"]
        ):
            prices["price"] = 0.0  # it costs nothing, at its own price
        fee_rate = stated.pop("fee_rate", None) or 1.0
        if fees := stated.pop("fees", None):
            stated["fees"] = fees * fee_rate
        if not isinstance(stated.get("trade_date"), date):
            stated.pop("trade_date", None)
        if "as_of" in remarks:
            stated.setdefault("terms_as_of", remarks["as_of"])
        if stated.get("ended_on") == stated.get("maturity") and stated["type"] not in ("american", "bermudan"):
            stated.pop("ended_on", None)  # it pays then by itself
        return prices

    def _priced(self, trade: Position, prices: dict[str, Any]) -> Position | None:
        try:
            price = unit_price(trade, prices, self._multiplier)
            return trade if price is None else Position.parse(dict(trade) | {"price": price})
        except DoubtfulPrice:
            self.has_doubtful_price = True
            return trade
        except InvalidRequest as refused:
            self.errors.append(ColumnError("price", refused.errors[0].message))
            return None

    def _in_spreadsheet_words(self, message: str, column: str) -> str:
        product = self._stated["type"]
        if message.startswith("Unknown field"):  # the column is there for another product
            return f"A {product} has none: empty the cell, or ignore the column"
        if message == "Field required":
            cure = "fill in the cell" if column in self._roles or column in POSITION_KINDS else "add the column"
            is_schedule = COLUMN_KINDS.get(column) is FieldKind.SCHEDULE
            return f"A {product} needs it: {cure}" + (", with dates, Daily, 3M or continuous" if is_schedule else "")
        return message

    def _settle_underlying(self) -> None:
        """Sets the underlying from the row's symbols. A ticker such as BRK.B outranks the option's root BRKB."""
        remarks = self._remarks
        name = remarks.get("ticker") or remarks.get("isin")
        if root := remarks.get("root"):
            name = name if name and squeezed(name) == squeezed(root) else underlying_of(root)
        if self._roles.isdisjoint(("underlying", "symbol")):
            name = name or remarks.get("description")
        if name:
            self._stated.setdefault("underlying", name)

    def _unreadable(self) -> ColumnError | None:
        """Returns an error if the row holds something that is no product, or a symbol that cannot be read."""
        remarks = self._remarks
        is_on_a_future = self._stated.get("type") == "future" and "right" in self._stated
        if kind := "option on a future" if is_on_a_future else remarks.get("has_no_product"):
            cure = "write its type and its terms in columns, or leave it out with skip"
            return ColumnError("type", f"No product is a{'n' * kind.startswith('o')} {kind}: {cure}")
        if "holds" in remarks:
            cure = "leave it out with skip, or ignore the column if that is the account's kind"
            return ColumnError(
                "type", f"It is said to hold {remarks['holds']}, and something else too: correct one, or {cure}"
            )
        symbol = remarks.get("unread_symbol")
        if (
            symbol
            and self._stated.get("type") != "future"
            and ("right" not in self._stated or self._stated["underlying"].upper() == symbol.upper())
        ):
            return ColumnError(
                "symbol", f"{symbol!r} seems to name a contract, in a form that is not known: {_IN_COLUMNS}"
            )
        return None

    def _settle_type(self) -> ColumnError | None:
        """Sets the product's type from all that is said of it."""
        stated, is_vanilla = self._stated, "vanilla" in self._remarks
        if stated.get("strike") == 0 and "right" not in stated:  # as some exports write for a share
            del stated["strike"]
        given_type, style = stated.get("type"), stated.pop("style", None)
        if "template" in stated or EVENTS in stated:
            given_type = given_type or "script"
        has_terms = (
            given_type or style or is_vanilla or stated.keys() & PRODUCT_FIELD_KINDS or any(map(script_kind, stated))
        )
        if not has_terms and "is_derivative" not in self._remarks:
            return self._settle_as_shares()
        may_be_exotic = style is None or "knock" in stated or "fixings" in stated
        exotic = self._implied_type() if may_be_exotic else None
        if given_type in ("barrier", "touch") and exotic == "double_barrier":
            given_type = f"double_{given_type}"
        stated["type"] = given_type or (None if is_vanilla else exotic) or style or self._default_style()
        if stated["type"] is None:
            cure = "add a column Style, or give style=european or style=american"
            return ColumnError("style", f"Nothing says whether the option is European or American: {cure}")
        if is_vanilla and stated["type"] not in _STYLES:
            return ColumnError("type", f"It is said to be both vanilla and {stated['type']}: correct one")
        if style not in (None, "european", stated["type"]):
            hint = "A barrier that is always watched has the monitoring continuous"
            return ColumnError("style", f"A {stated['type']} cannot be {style}: correct one. {hint}")
        return None

    def _settle_as_shares(self) -> ColumnError | None:
        """Makes a row with no terms a stock, if it says Equity or has only a symbol. Returns an error if it is in doubt."""
        remarks, name = self._remarks, self._stated.get("underlying")
        doubts = [remarks["description"]] if remarks.get("may_be_option") else []
        for text in (*doubts, *filter(looks_like_contract, self._tags.values())):
            return ColumnError("type", f"It has no terms, but {text[:60]!r} seems to name a contract: {_IN_COLUMNS}")
        own_name = remarks.get("ticker") or remarks.get("isin") or remarks.get("description")
        if name != own_name and ("on_shares" not in remarks or "ticker" in remarks):
            return ColumnError(
                "type",
                f"Nothing says what it is: if a share, write stock in a column Type; if an option, {_IN_COLUMNS}",
            )
        self._stated["type"] = "stock"
        return None

    def _implied_type(self) -> str | None:
        """Returns the exotic product that the row's terms point to, if any."""
        stated = self._stated
        if "lower" in stated and "upper" in stated:
            return "double_barrier"
        if "barrier" in stated:
            return "barrier"
        return "asian" if "fixings" in stated else None

    @property
    def _contract_name(self) -> str:
        return str(self._remarks.get("root") or self._stated.get("underlying", ""))

    def _default_style(self) -> str | None:
        """Returns the exercise style of a row that states none: European over the counter, and the exchange's if listed."""
        is_listed = "is_listed" in self._remarks
        if self._options.style or ("vanilla" in self._remarks and not is_listed):
            return self._options.style or "european"
        if not is_listed and self._stated.get("multiplier") != STANDARD_SIZE:
            return None
        style = usual_style(self._contract_name)
        self.conventions.append(style.capitalize())
        return style

    def _settle_quantity(self) -> Iterator[ColumnError]:
        """Sets the quantity in units of the underlying, from its side and its multiplier. Yields any errors."""
        stated = self._stated
        side, multiplier, quantity = stated.pop("side", None), stated.pop("multiplier", None), stated.get("quantity")
        if quantity is None:
            return
        needs_side = not self._roles.isdisjoint(("side", "event")) and self._remarks.keys().isdisjoint(
            ("closes", "is_signed")
        )
        if side is None and needs_side and quantity > 0:
            yield ColumnError("side", "It is empty: write Buy or Sell")
        elif side and side > 0 > quantity:
            yield ColumnError("side", "It is bought, but its quantity is negative: correct one")
        elif side:
            quantity = side * abs(quantity)  # a sale with a negative quantity says the same thing twice
        if multiplier is None and (multiplier := self._default_multiplier()) is None:
            cure = "fill in the cell" if "multiplier" in self._roles else "add a column Multiplier"
            cure += "" if stated["type"] == "stock" else ", or give multiplier=100 or the like"
            yield ColumnError(
                "multiplier", f"Nothing says how many units each is on: {cure}. It is 1 if the quantity is in units"
            )
        elif multiplier <= 0:
            yield ColumnError("multiplier", "It must be above 0")
        self._multiplier = multiplier or 1.0
        stated["quantity"] = quantity * self._multiplier

    def _default_multiplier(self) -> float | None:
        """Returns how many units of the underlying one of the row's quantity is, where no multiplier says."""
        remarks, product = self._remarks, self._stated["type"]
        if product in ("stock", "cash"):
            return None if "in_lots" in remarks else 1.0
        if size := remarks.get("size") or self._size_by_value() or self._options.multiplier:
            return float(size)
        if "local_value" in self._roles:
            return None  # its options are of several sizes, and this one's has not shown
        if "is_listed" in remarks and product in _STYLES and (size := usual_size(self._contract_name)):
            self.conventions.append(f"on {size:g} units")
            return size
        doubts = ("is_listed", "may_be_contracts", "in_lots", "unread_symbol")
        return None if "multiplier" in self._roles or remarks.keys() & doubts else 1.0

    def _size_by_value(self) -> float | None:
        """Returns the multiplier that a row's price and value imply, if any. DEGIRO gives only those."""
        worth_of_units = self._remarks.get("unit_price", 0.0) * self._stated["quantity"]
        size = abs(self._remarks.get("local_value", 0.0) / worth_of_units) if worth_of_units else 0.0
        return round(size) if 0 < size < 1e9 and abs(round(size) - size) < _SIZE_TOLERANCE * size else None
