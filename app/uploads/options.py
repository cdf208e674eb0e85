"""What a caller can say about a file, where the file itself leaves it open."""

from typing import Annotated, Literal

from pydantic import Field

from saltus.contracts.base import Contract
from saltus.contracts.times import Day
from saltus.spreadsheets.dates import DateOrder
from saltus.spreadsheets.numbers import DecimalMark

_Texts = Annotated[list[Annotated[str, Field(max_length=300)]], Field(max_length=200)]


class FileOptions(Contract):
    """What any CSV or xlsx file may need."""

    date_order: DateOrder | None = None
    """For dates such as 03/04/2027, where no other date in the file settles it."""
    decimal: DecimalMark | None = None
    """For numbers such as 1,234, where no other number in the file settles it."""
    encoding: Annotated[str, Field(pattern=r"^[\w-]{1,30}$")] | None = None
    """The encoding of a CSV file that is not Unicode, such as `cp1250`."""
    sheet: Annotated[str, Field(max_length=100)] | None = None
    """The sheet to read, if a workbook has a table on several."""


class ColumnOptions(FileOptions):
    """What a book or a chain may need. A stored one remembers `map` and `ignore` for each heading."""

    map: Annotated[list[Annotated[str, Field(max_length=300, pattern="^.+[:=].+$")]], Field(max_length=200)] = []
    """`HEADING:FIELD` reads a column as that field, such as `Way:side`, or as a `tag`. Repeat it for more."""
    ignore: _Texts = []
    """The heading of a column to leave out. Repeat it for more."""
    expiries_in: Literal["days", "years"] | None = None
    """For expiries that are whole numbers, where the file does not settle it."""

    @property
    def mapping(self) -> dict[str, str]:
        """The field of each heading in `map`."""
        cuts = [max(each.rfind(":"), each.rfind("=")) for each in self.map]
        return {each[:cut]: each[cut + 1 :].strip().lower() for each, cut in zip(self.map, cuts, strict=True)}


class UploadOptions(ColumnOptions):
    """The query of PUT /v1/portfolios/{name}, and the matching flags of `saltus risk`."""

    other_columns: Literal["tags"] | None = None
    """Takes every column that is not known as a tag. A stored book remembers those headings, and refuses a new one."""
    style: Literal["european", "american"] | None = None
    """The exercise of the options whose rows do not give it."""
    multiplier: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """How many units of the underlying each option is on, where its row does not say."""
    section: _Texts = []
    """The table to read, by its title or its header's row, if the file has several. Repeat it for more."""
    skip: _Texts = []
    """Leaves out the rows that have a cell with just this text, such as a symbol or `Futures`. Repeat it for more."""


class ChainOptions(ColumnOptions):
    """The query of PUT /v1/chains/{name}, and the matching flags of `saltus calibrate`."""

    spot: Annotated[float, Field(gt=0, le=1e15)] | None = None
    """The underlying's price, in place of any in the file."""
    date: Day | None = None
    """The day of the quotes. It chooses among a file's days, or stands in place of its only one."""
    underlying: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """Chooses among a file's underlyings, or names one root."""
    expiry: Day | None = None
    """For a file of one expiry that does not say which."""
    right: Literal["call", "put"] | None = None
    """For a file of only calls or only puts that does not say which."""
    quoted: Literal["bid_ask", "price", "volatility"] | None = None
    """Which columns to read. Absent, it is the first of these that the file has."""
