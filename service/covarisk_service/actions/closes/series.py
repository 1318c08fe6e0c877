"""Whether a close is sealed.

A sheet and its restatements are one series. If their market is withdrawn and another takes its date, as
after a mistyped day, that close is a new one, and starts the next series.
"""

import datetime as dt

from sqlalchemy import Connection, and_, select

from covarisk_service.actions.inputs.markets import latest_market
from covarisk_service.storage.tables import market_entries, statements

WITH_MARKETS = statements.join(
    market_entries,
    and_(
        market_entries.c.as_of == statements.c.as_of,
        market_entries.c.revision == statements.c.market_revision,
    ),
)


def sealed_series(connection: Connection, as_of: dt.date) -> int | None:
    last = select(statements.c.series, market_entries.c.withdrawn).select_from(WITH_MARKETS)
    row = connection.execute(
        last.where(statements.c.as_of == as_of).order_by(statements.c.series.desc()).limit(1)
    ).first()
    return None if not row or (row.withdrawn and latest_market(connection, as_of)) else int(row.series)
