"""A request's body: read within the limit on its size, and parsed away from the event loop."""

import json
import re
from typing import Annotated, Any, NamedTuple, TypeVar

from fastapi import Depends, Request

from app.http.offload import count_bytes_to_parse
from app.uploads.errors import UploadTooLarge
from saltus.contracts.base import Contract
from saltus.errors import refusal
from workers.settings import MEGABYTE, Settings

ContractT = TypeVar("ContractT", bound=Contract)

_BRACES_TO_BRACKETS = bytes.maketrans(b"{}", b"[]")
_ALL_BUT_QUOTES_AND_BRACKETS = bytes(set(range(256)) - set(b'"[]{}'))


def nests_deeper(body: bytes, max_depth: int) -> bool:
    """Returns whether JSON has arrays and objects more than `max_depth` deep, without parsing it."""
    if body.count(b"[") + body.count(b"{") <= max_depth:
        return False
    without_escapes = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = without_escapes.translate(_BRACES_TO_BRACKETS, delete=_ALL_BUT_QUOTES_AND_BRACKETS)
    brackets = re.sub(rb'"[^"]*"?', b"", structure.replace(b'""', b""))  # those outside strings
    for _ in range(max_depth):
        brackets = brackets.replace(b"[]", b"")  # the innermost level
    return b"[]" in brackets or brackets.count(b"[") > max_depth  # the last is for JSON that never closes them


class RawBody(NamedTuple):
    """A body as it arrived. Call its methods only in offloaded work."""

    parts: list[bytes]
    media_type: str
    max_nesting: int

    @property
    def size(self) -> int:
        return sum(map(len, self.parts))

    @property
    def is_json(self) -> bool:
        """Whether its Content-Type says that it is JSON."""
        kind, _, subtype = self.media_type.partition("/")
        return kind == "application" and (subtype == "json" or subtype.endswith("+json"))

    def content(self) -> bytes:
        """Returns the bytes, or refuses a body that has none."""
        count_bytes_to_parse(self.size)
        if not self.size:
            raise refusal("body", "Field required")
        return b"".join(self.parts)

    def json(self) -> Any:
        """Returns the parsed JSON, or raises InvalidRequest."""
        content = self.content()
        if not self.is_json:
            raise refusal("body", "Send JSON, with the header Content-Type: application/json")
        if nests_deeper(content, self.max_nesting):
            raise refusal("body", f"It nests over {self.max_nesting} deep: flatten it, or raise SALTUS_MAX_NESTING")
        try:
            return json.loads(content)
        except json.JSONDecodeError as error:
            raise refusal("body", f"Not valid JSON: {error.msg}, at offset {error.pos}") from None
        except (ValueError, RecursionError):
            raise refusal("body", "Not valid JSON: send UTF-8, of ordinary depth and number sizes") from None

    def parsed(self, contract: type[ContractT]) -> ContractT:
        """Returns the validated contract, or raises InvalidRequest."""
        return contract.parse(self.json())


async def _read_body(request: Request) -> RawBody:
    """Returns the whole body. It is refused as soon as it is known to be too large, whether or not it says its length."""
    settings: Settings = request.state.settings
    limit = settings.max_body_megabytes
    too_large = UploadTooLarge(f"The body is over {limit:g} MB: send less, or raise SALTUS_MAX_BODY_MEGABYTES.")
    if int(request.headers.get("Content-Length", 0)) > limit * MEGABYTE:
        raise too_large
    parts, size = [], 0
    async for part in request.stream():  # it raises if the client goes: half of a file would read as a smaller book
        parts.append(part)
        size += len(part)
        if size > limit * MEGABYTE:
            raise too_large
    media_type = request.headers.get("Content-Type", "").partition(";")[0].strip().lower()
    return RawBody(parts, media_type, settings.max_nesting)


Body = Annotated[RawBody, Depends(_read_body)]
