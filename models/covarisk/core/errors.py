"""The errors that callers are expected to handle. Each message names its cause."""

from collections.abc import Iterable


class CovariskError(Exception):
    """Base of every deliberate error."""


class InputError(CovariskError, ValueError):
    """The input is wrong, whatever the state."""


class MissingCloseError(InputError):
    """A contract needs a past closing price that nobody supplied."""


class StateError(CovariskError):
    """The input is sound, but something must be trained or changed first."""


class DeadlineError(CovariskError):
    """No honest answer fits in the time budget."""


class ArtifactError(CovariskError):
    """A stored model is damaged, or of an unknown format."""


def listed(names: Iterable[str], most: int = 5) -> str:
    """Names for a message, cut short after `most`."""
    every = list(names)
    shown = ", ".join(every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most} more"
