"""What a file may leave open."""

from typing import Annotated, Literal

from pydantic import Field

from saltus.contracts.base import Contract


class UploadOptions(Contract):
    date_order: Literal["dmy", "mdy"] | None = None
    """For dates such as 03/04/2027, where no other date in the file settles it."""
    decimal: Literal["point", "comma"] | None = None
    """For numbers such as 1,234, where no other number in the file settles it."""
    encoding: Annotated[str, Field(pattern=r"^[\w-]{1,30}$")] | None = None
    """Of a CSV file that is not Unicode, such as `cp1250`."""
    sheet: Annotated[str, Field(max_length=100)] | None = None
    """Of a workbook that has trades on several."""
