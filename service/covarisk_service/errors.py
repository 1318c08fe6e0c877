"""The service's deliberate errors, beyond the library's."""

from covarisk import CovariskError, InputError


class NotFoundError(CovariskError):
    """No such market, portfolio, job, version or run."""


class UnauthenticatedError(CovariskError):
    """A valid token is needed."""


class ForbiddenError(CovariskError):
    """The caller may not do this."""


class KeyReusedError(InputError):
    """An idempotency key came with a different request."""


class QueueFullError(CovariskError):
    """Too many jobs are waiting."""


class UnavailableError(CovariskError):
    """The database or the store is out of reach, or the server is full. Trying again may work."""
