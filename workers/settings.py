"""Settings, read from SALTUS_* environment variables."""

import re
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Literal

import loky
import platformdirs
from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, field_validator
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from saltus.contracts.base import MAX_DATES, MAX_PATHS

MEGABYTE = 2**20

_HEARTBEATS_PER_LEASE = 5  # so that a lease outlasts several missed renewals

# A proxy may or may not take the prefix off a path, so the prefix must not look like the start of one.
_OWN_FIRST_SEGMENTS = {"v1", "assets", "docs", "swagger", "stored", "session", "metrics", "healthz", "readyz"}


def usable_cores() -> int:
    """Returns the number of cores that this process may use, within its affinity and its container's quota."""
    return int(loky.cpu_count())


def _split_at_commas(value: object) -> object:
    if not isinstance(value, str):
        return value
    return [part.strip() for part in value.split(",") if part.strip()]


CommaSeparated = Annotated[list[str], NoDecode, BeforeValidator(_split_at_commas)]


class Settings(BaseSettings):
    """The settings of every process of the service. docs/operations.md describes each."""

    model_config = SettingsConfigDict(env_prefix="SALTUS_", env_ignore_empty=True, hide_input_in_errors=True)

    redis_url: Annotated[str | None, Field(pattern=r"^(rediss?(\+sentinel)?|unix)://", repr=False)] = None
    redis_dir: Path | None = None
    """`serve` tells its roles where its private Redis has its files."""
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    workers: PositiveInt = Field(default_factory=usable_cores)
    data_dir: Path = Field(default_factory=lambda: platformdirs.user_data_path("saltus"))
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["info", "warning"] = "info"

    api_keys: Annotated[CommaSeparated, Field(repr=False)] = []
    keys_file: Path | None = None
    allow_anonymous: bool = False
    cors_origins: CommaSeparated = []

    path_prefix: str = ""
    trusted_proxies: CommaSeparated = []
    keep_alive_seconds: PositiveInt = 75  # over the minute for which load balancers keep an idle connection

    max_body_megabytes: PositiveFloat = 64
    max_unpacked_megabytes: PositiveFloat = 256
    max_nesting: Annotated[int, Field(ge=10, le=200)] = 32
    max_dates: Annotated[int, Field(ge=1, le=MAX_DATES)] = MAX_DATES
    max_paths: Annotated[int, Field(ge=2, le=MAX_PATHS)] = MAX_PATHS
    max_trades: PositiveInt = 200_000
    max_job_seconds: PositiveFloat = 3600
    max_queued_jobs: PositiveInt = 10_000
    max_kept_jobs: PositiveInt = 100_000
    max_results_megabytes: PositiveFloat = 1024
    max_stored_megabytes: PositiveFloat = 8192
    job_retention_hours: PositiveFloat = 168
    run_retention_days: PositiveFloat = 400  # so that a yearly run can be explained from the last
    version_retention_days: PositiveFloat = 1096  # three years
    cache_megabytes: PositiveFloat = 256
    lease_seconds: PositiveFloat = 10

    @field_validator("port", mode="before")
    @classmethod
    def _is_our_own(cls, port: object) -> object:
        """Beside a service called saltus, Kubernetes sets SALTUS_PORT to that service's address."""
        if isinstance(port, str) and re.match("(tcp|udp|sctp)://", port):
            raise PydanticUseDefault
        return port

    @field_validator("cors_origins")
    @classmethod
    def _are_origins(cls, origins: list[str]) -> list[str]:
        if not all(re.fullmatch(r"https?://[^/*\s]+", origin) for origin in origins):
            raise ValueError("list each origin in full, with no path, as in https://desk.example")
        return origins

    @field_validator("path_prefix")
    @classmethod
    def _is_a_prefix(cls, prefix: str) -> str:
        prefix = prefix.rstrip("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", prefix, re.ASCII):
            raise ValueError("start with a slash, and use only letters, digits and - . _ ~, as in /risk/saltus")
        if prefix and prefix.split("/")[1] in _OWN_FIRST_SEGMENTS:
            raise ValueError("the service's own paths start like this: choose another, such as /saltus")
        return prefix

    @field_validator("trusted_proxies")
    @classmethod
    def _are_addresses(cls, proxies: list[str]) -> list[str]:
        try:
            return proxies if proxies == ["*"] else [str(ip_network(each, strict=False)) for each in proxies]
        except ValueError:
            raise ValueError("list addresses or networks, as in 10.0.0.7,172.16.0.0/12; or give * alone") from None

    @property
    def heartbeat_seconds(self) -> float:
        """How often a worker reports that it is alive, and reaps."""
        return self.lease_seconds / _HEARTBEATS_PER_LEASE

    @property
    def needs_keys(self) -> bool:
        return bool(self.api_keys or self.keys_file)

    @property
    def cache_bytes(self) -> int:
        return int(self.cache_megabytes * MEGABYTE)
