"""Settings, read from SALTUS_* environment variables."""

import os
from pathlib import Path
from typing import Annotated

import platformdirs
from pydantic import Field, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SALTUS_", env_ignore_empty=True, hide_input_in_errors=True)

    redis_url: Annotated[str | None, Field(pattern=r"^(redis|rediss|unix)://", repr=False)] = None
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    workers: PositiveInt = Field(default_factory=_cores)
    data_dir: Path = Field(default_factory=lambda: platformdirs.user_data_path("saltus"))

    cache_megabytes: PositiveFloat = 256
    job_retention_hours: PositiveFloat = 168
    max_kept_jobs: PositiveInt = 100_000
    max_job_seconds: PositiveFloat = 3600
    lease_seconds: PositiveFloat = 10

    @property
    def heartbeat_seconds(self) -> float:
        return self.lease_seconds / 5
