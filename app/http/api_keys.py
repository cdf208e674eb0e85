"""API keys: whose each is, its desk and its role. They come from SALTUS_API_KEYS, and from a file that may change."""

import hashlib
import logging
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self, get_args

from pydantic import ConfigDict, Field, RootModel, ValidationError, model_validator

from saltus.contracts.base import Contract, Name, invalid
from workers.settings import Settings
from workers.store.keys import DEFAULT_DESK

Role = Literal["read", "price", "write"]
_ROLES = get_args(Role)  # each may do all that the one before may

log = logging.getLogger("saltus")


class ApiKey(NamedTuple):
    """A caller's API key: its name, its desk and its role."""

    name: str | None = None
    """None where the service needs no key."""
    desk: str = DEFAULT_DESK
    role: Role = "write"

    def require(self, role: Role, action: str) -> None:
        """Raises NotAllowed unless the key has this role, or a higher one."""
        if _ROLES.index(self.role) < _ROLES.index(role):
            raise NotAllowed(f"This key's role is {self.role}, and to {action} takes {role}: ask for such a key.")


class NotAllowed(Exception):
    """The key's role is too low."""


class BadKeysFile(Exception):
    """SALTUS_KEYS_FILE cannot be used. The message says why."""


class _ListedKey(Contract):
    name: Name
    key_sha256: Annotated[str, Field(pattern="^[0-9a-fA-F]{64}$")]
    desk: Annotated[Name, Field(pattern="^[^:]+$")]
    role: Role


class _KeysFile(RootModel[list[_ListedKey]]):
    model_config = ConfigDict(hide_input_in_errors=True)

    @model_validator(mode="after")
    def _each_key_is_listed_once(self) -> Self:
        counts = Counter(entry.key_sha256.lower() for entry in self.root)
        if twins := [entry.name for entry in self.root if counts[entry.key_sha256.lower()] > 1]:
            raise invalid(f"{' and '.join(twins)} have the same key: give each its own")
        return self


def digest_of(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def read_keys_file(path: Path) -> dict[str, ApiKey]:
    """Returns the file's keys by their digests, or raises BadKeysFile."""
    try:
        entries = _KeysFile.model_validate_json(path.read_text("utf-8-sig")).root
    except (OSError, UnicodeError) as error:
        raise BadKeysFile(f"SALTUS_KEYS_FILE cannot be read: {error}") from None
    except ValidationError as error:
        faults = "; ".join(f"{'.'.join(map(str, each['loc'])) or 'it'}: {each['msg']}" for each in error.errors()[:10])
        raise BadKeysFile(
            f"SALTUS_KEYS_FILE must be a JSON list of name, key_sha256, desk and role. {faults}"
        ) from None
    return {entry.key_sha256.lower(): ApiKey(entry.name, entry.desk, entry.role) for entry in entries}


class KeyRing:
    """The valid keys. They are looked up by SHA-256 digest, so the time taken reveals nothing of a key."""

    def __init__(self, settings: Settings) -> None:
        self._path = settings.keys_file
        self._fixed = {digest_of(key): ApiKey(f"key-{place}") for place, key in enumerate(settings.api_keys, start=1)}
        self._keys = self._fixed
        self._stamp: object = None

    def by_digest(self) -> dict[str, ApiKey]:
        """Returns the keys, reading the file again if it has changed. If it is invalid, the last good one stays in force."""
        if self._path and (stamp := _stamp_of(self._path)) != self._stamp:
            self._stamp = stamp
            try:
                self._keys = self._fixed | read_keys_file(self._path)
            except BadKeysFile as error:
                log.error("%s. The keys stay as they were.", error)
        return self._keys


def _stamp_of(path: Path) -> object:
    """Returns a value that changes whenever the file does."""
    try:
        status = path.stat()
    except OSError as error:
        return error.errno
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
