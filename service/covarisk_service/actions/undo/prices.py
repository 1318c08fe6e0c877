"""Withdrawing and restoring a symbol's history. Each is one more upload, so earlier revisions stand."""

import numpy as np
from sqlalchemy import delete, insert, select

from covarisk import PriceHistory
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Done
from covarisk_service.actions.inputs.histories import HistoryKind, add_layer, stored_history
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.database import lock
from covarisk_service.storage.tables import withdrawn_prices


def withdraw_prices(service: Service, caller: Caller, symbol: str, kind: HistoryKind) -> Done:
    caller.require_all_books("trainer")
    with service.database.read() as connection:
        history = stored_history(service, connection, kind=kind).history
    if symbol not in history.symbols:
        raise NotFoundError(f"no history is stored for {symbol}")
    key, nothing = {"kind": kind, "symbol": symbol}, np.empty((0, 1))
    with service.database.write() as connection:
        revision = (
            add_layer(connection, caller, PriceHistory((), (symbol,), nothing, nothing), kind, replace=True)
            - 1
        )
        connection.execute(delete(withdrawn_prices).filter_by(**key))
        connection.execute(insert(withdrawn_prices), key | {"revision": revision})
        record_change(connection, caller.name, "withdraw_prices", **key)
    return Done(notes=[f"Stored markets keep {symbol}, and the next calibration leaves it out."])


def restore_prices(service: Service, caller: Caller, symbol: str, kind: HistoryKind) -> Done:
    """Closes that were uploaded since win over the restored ones."""
    caller.require_all_books("trainer")
    key = {"kind": kind, "symbol": symbol}
    with service.database.read() as connection:
        if (revision := connection.scalar(select(withdrawn_prices.c.revision).filter_by(**key))) is None:
            raise NotFoundError(f"no history of {symbol} is withdrawn")
        both = [
            stored_history(service, connection, revision=one, kind=kind).history for one in (revision, None)
        ]
    history = PriceHistory.joined([one.select([symbol]) for one in both if symbol in one.symbols])
    with service.database.write() as connection:
        lock(connection, "prices")
        add_layer(connection, caller, history, kind, replace=True)
        connection.execute(delete(withdrawn_prices).filter_by(**key))
        record_change(connection, caller.name, "restore_prices", **key)
    return Done()


def withdrawn_symbols(service: Service, kind: HistoryKind) -> list[str]:
    with service.database.read() as connection:
        return sorted(connection.scalars(select(withdrawn_prices.c.symbol).filter_by(kind=kind)))
