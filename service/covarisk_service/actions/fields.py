"""Types that the actions' requests and replies share."""

import datetime as dt
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from covarisk import InputError
from covarisk.core.fields import Frozen, describe


def _addressable(name: str) -> str:
    if not name.isprintable() or name != name.strip() or not name.strip(".") or set(name) & set(",/\\"):
        raise ValueError(
            f"{name!r} cannot be a name: use printable text with no comma, slash or surrounding space"
        )
    return name


Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_addressable)]
_NAME = TypeAdapter(Name)
HELD = "The positions that were held at that close, even where the current ones are undated"
Ordinal = Annotated[int, Field(ge=1, le=2**31 - 1)]


def checked_name(text: str) -> str:
    """For a name that comes from a file."""
    try:
        return _NAME.validate_python(text)
    except ValidationError as error:
        raise InputError(describe(error.errors())) from None


class Page(Frozen):
    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    offset: Annotated[int, Field(ge=0, le=2**31 - 1)] = 0

    @model_validator(mode="before")
    @classmethod
    def _blank_is_no_filter(cls, data: Any) -> Any:
        return (
            {name: value for name, value in data.items() if value != ""} if isinstance(data, dict) else data
        )


class View(BaseModel):
    """A reply, which can be read straight from a row."""

    model_config = ConfigDict(frozen=True, from_attributes=True)


class Authored(View):
    created_at: dt.datetime
    created_by: str


class Done(View):
    notes: list[str] = Field(default_factory=list, description="What else it changed, and what is left to do")
