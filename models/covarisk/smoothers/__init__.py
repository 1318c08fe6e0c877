"""Smoothers on plain data: one file for each kind."""

from collections.abc import Mapping
from typing import Any

from covarisk.core.errors import InputError, listed
from covarisk.smoothers.base import Arrays, Smoother, Surface
from covarisk.smoothers.compact import Compact
from covarisk.smoothers.kernel import Kernel
from covarisk.smoothers.krr import Krr
from covarisk.smoothers.linear import Linear
from covarisk.smoothers.mlp import Mlp
from covarisk.smoothers.spline import Spline

SMOOTHERS: dict[str, type[Smoother]] = {
    "linear": Linear,
    "krr": Krr,
    "spline": Spline,
    "kernel": Kernel,
    "mlp": Mlp,
}
_STORED = SMOOTHERS | {"compact": Compact}  # no user names it: `auto` takes it for contracts on several names


def restore(smoother: Mapping[str, Any], arrays: Arrays) -> Surface:
    """The surface that was stored as `surface.smoother.to_json()` and `surface.arrays`."""
    return Surface(_STORED[smoother["kind"]].parse(smoother), arrays)


def eligible(name: str, fixed: Mapping[str, Any]) -> list[type[Smoother]]:
    """The kinds that `name` stands for and that take the hyperparameters `fixed`; raises if there is none."""
    if name != "auto" and name not in SMOOTHERS:
        raise InputError(f"unknown smoother {name!r}: choose from auto, {', '.join(SMOOTHERS)}")
    named = list(SMOOTHERS.values()) if name == "auto" else [SMOOTHERS[name]]
    known = {field for kind in named for field in kind.model_fields} - {"kind"}
    if unknown := sorted(set(fixed) - known):
        raise InputError(
            f"hyperparameters: smoother {name} has no {listed(map(repr, unknown))}; "
            f"it has {', '.join(sorted(known))}"
        )
    kinds = [kind for kind in named if set(fixed) <= set(kind.model_fields)]
    if not kinds:
        raise InputError(f"hyperparameters: no one smoother has all of {listed(sorted(fixed))}")
    for kind in kinds:
        try:
            kind.parse(fixed)
        except InputError as error:
            raise InputError(f"hyperparameters: {error}") from None
    if installed := [kind for kind in kinds if not kind.missing()]:
        return installed
    raise InputError(kinds[0].missing())
