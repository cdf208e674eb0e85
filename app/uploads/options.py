"""What a caller can say about a file, where the file itself leaves it open."""

from typing import Annotated, Literal

from pydantic import Field

from saltus.contracts.base import Contract

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]


class UploadOptions(Contract):
    """The query of PUT /v1/portfolios/{name}, and the matching flags of `saltus risk`."""

    date_order: DateOrder | None = None
    """For dates such as 03/04/2027, where no other date in the file settles it."""
    decimal: DecimalMark | None = None
    """For numbers such as 1,234, where no other number in the file settles it."""
    encoding: Annotated[str, Field(pattern=r"^[\w-]{1,30}$")] | None = None
    """The encoding of a CSV file that is not Unicode, such as `cp1250`."""
    sheet: Annotated[str, Field(max_length=100)] | None = None
    """The sheet to read, if a workbook has trades on several."""
