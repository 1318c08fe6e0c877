"""Flags that belong together are the fields of a dataclass, which a command takes as one parameter."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import update_wrapper
from inspect import Parameter, Signature, signature
from typing import Any


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer, which has no such groups, a flag for each field in place of the dataclass."""
    groups: dict[str, Any] = {}
    flat: list[Parameter] = []
    for name, parameter in signature(command).parameters.items():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            groups[name] = group
            flat += signature(group).parameters.values()
        else:
            flat.append(parameter)

    def regrouped(**flags: Any) -> None:
        for name, group in groups.items():
            flags[name] = group(**{field.name: flags.pop(field.name) for field in fields(group)})
        command(**flags)

    update_wrapper(regrouped, command)
    regrouped.__annotations__ = {one.name: one.annotation for one in flat}
    shown = Signature([one.replace(kind=Parameter.KEYWORD_ONLY) for one in flat])
    regrouped.__signature__ = shown  # type: ignore[attr-defined]
    return regrouped
