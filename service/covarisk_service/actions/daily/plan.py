"""`close.toml`: the standing settings of a folder."""

import tomllib
from typing import Any, Self

from pydantic import Field

from covarisk import InputError
from covarisk.core.fields import Frozen
from covarisk.readers.chains.read import ChainOptions
from covarisk.readers.rates.options import RateOptions
from covarisk.readers.tables.source import ReadOptions, Source
from covarisk_service.actions.closes.sheet import ReportSettings
from covarisk_service.actions.fields import Name
from covarisk_service.actions.inputs.calibrate import CalibrateRequest
from covarisk_service.actions.inputs.stress_tests import DescribedStress
from covarisk_service.actions.limits.terms import LimitTerms

PLAN_FILE = "close.toml"


class FileOptions(RateOptions, ChainOptions):
    marks: bool = True

    def plain(self) -> ReadOptions:
        return ReadOptions.parse(self.model_dump(include=set(ReadOptions.model_fields)))


class Plan(Frozen):
    reading: FileOptions = FileOptions()
    market: CalibrateRequest = CalibrateRequest()
    report: ReportSettings = ReportSettings()
    groups: dict[Name, list[Name]] = Field(default_factory=dict)
    limits: dict[Name, LimitTerms] = Field(default_factory=dict)
    stress_tests: dict[Name, DescribedStress] = Field(default_factory=dict)

    @classmethod
    def read(cls, file: Source | None, flags: dict[str, dict[str, Any]]) -> Self:
        """`flags` are laid over its tables."""
        text = file.text() if file else ""
        try:
            tables = tomllib.loads(text)
            for name, fields in flags.items():
                if isinstance(stated := tables.setdefault(name, {}), dict):
                    tables[name] = stated | fields
            plan = cls.parse(tables)
        except (tomllib.TOMLDecodeError, InputError) as error:
            raise InputError(f"{file.name}: {error}" if file else str(error)) from None
        if plan.market.as_of or plan.market.dry_run or plan.reading.as_of:
            raise InputError(f"{PLAN_FILE} holds for every close, so it takes no as_of or dry_run")
        return plan
