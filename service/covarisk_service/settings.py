"""Configuration, from `COVARISK_*` environment variables."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from covarisk import InputError
from covarisk.core.fields import describe

_MEBIBYTE = 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="COVARISK_", env_ignore_empty=True, frozen=True)

    home: Path = Field(default_factory=lambda: Path.home() / ".covarisk")
    database_url: SecretStr | None = None
    artifact_url: str | None = None
    dask_address: str | None = None

    schedule: str | None = None
    schedule_zone: ZoneInfo = ZoneInfo("UTC")
    close_folder: Path | None = None
    close_schedule: str | None = None
    close_due: str | None = None
    close_budget_seconds: float = Field(900, gt=0, le=86_400)

    lease_seconds: float = Field(15, gt=0)
    max_attempts: int = Field(5, ge=1)
    storage_patience_seconds: float = Field(60, ge=0)
    stop_grace_seconds: float = Field(5, ge=0)
    training_niceness: int = Field(19, ge=0, le=19)
    training_memory_bytes: int | None = Field(None, gt=0)

    max_body_bytes: int = Field(64 * _MEBIBYTE, gt=0)
    max_queued_jobs: int = Field(1000, ge=1)
    max_concurrent_answers: int = Field(16, ge=1)
    cache_bytes: int = Field(1024 * _MEBIBYTE, ge=0)

    @classmethod
    def from_environment(cls) -> Self:
        try:
            settings = cls()
        except ValidationError as error:
            named = [
                {**problem, "loc": [f"COVARISK_{problem['loc'][0]}".upper()]} for problem in error.errors()
            ]
            raise InputError(describe(named)) from None
        if settings.close_schedule and not settings.close_folder:
            raise InputError("COVARISK_CLOSE_SCHEDULE needs COVARISK_CLOSE_FOLDER")
        return settings

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().absolute()

    @field_validator("schedule", "close_schedule", "close_due")
    @classmethod
    def _cron(cls, schedule: str | None) -> str | None:
        if schedule is not None:
            try:
                CronSim(schedule, datetime.now(UTC))
            except CronSimError as error:
                raise ValueError(f"{schedule!r} is no cron time, such as '30 2 * * *': {error}") from None
        return schedule
