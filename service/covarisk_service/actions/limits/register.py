"""Setting and listing limits, as they are and as they were."""

from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select

from covarisk import InputError
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.books.groups import Tree
from covarisk_service.actions.inputs.books.portfolios import find_portfolio, latest_names, load_portfolio
from covarisk_service.actions.inputs.markets import latest_market, load_market
from covarisk_service.actions.limits.terms import VERDICT, Limit, LimitTerms
from covarisk_service.actions.limits.verdicts import alert_if_breached_now
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.database import lock
from covarisk_service.storage.tables import changes, limits


def put_limit(service: Service, caller: Caller, name: str, terms: LimitTerms) -> Limit:
    """Changing only the amount keeps the figure. Setting the same terms again changes nothing."""
    names = [terms.portfolio, *filter(None, [terms.given])]
    with service.database.read() as connection:
        (tree := Tree(connection)).require(connection, caller, "admin", *names)
    terms = terms.model_copy(update={"currency": _currency_for(service, tree, terms)})
    row = terms.model_dump() | {"id": name, "created_by": caller.name}
    with service.database.write() as connection:
        lock(connection, "limits")
        if old := connection.execute(select(limits).filter_by(id=name)).first():
            caller.require("admin", *tree.leaves(*(before := Limit.of(old)).books()))
            if before.terms() == terms:
                return before
            if before.measures_as(terms):
                row |= {field: getattr(old, field) for field in (*VERDICT, "sealed_inputs")}
            connection.execute(delete(limits).filter_by(id=name))
        connection.execute(insert(limits), row)
        record_change(connection, caller.name, "put_limit", terms.portfolio, id=name, terms=terms.to_json())
        alert_if_breached_now(connection, limit := Limit.of(_find(connection, name)))
        return limit


def _currency_for(service: Service, tree: Tree, terms: LimitTerms) -> str | None:
    """The latest market's base or, where that has no name, the currency that the book states."""
    with service.database.read() as connection:
        books = [find_portfolio(connection, one) for one in tree.leaves(terms.portfolio) if one in tree.books]
        latest = latest_market(connection)
    base = load_market(service, latest).currency if latest else None
    if base and terms.currency not in (None, base):
        raise InputError(
            f"currency: limits are in the market's base currency, {base}, and not in {terms.currency}"
        )
    if chosen := base or terms.currency:
        return chosen
    positions = (one for book in books for one in load_portfolio(service, book.id, book.revision).positions)
    stated = {position.stated_currency for position in positions} - {None}
    return stated.pop() if latest and len(stated) == 1 else None


def delete_limit(service: Service, caller: Caller, name: str) -> None:
    caller.require("admin")
    with service.database.write() as connection:
        limit = Limit.of(_find(connection, name))
        caller.require("admin", *Tree(connection).leaves(*limit.books()))
        connection.execute(delete(limits).filter_by(id=name))
        terms = limit.terms().to_json()
        record_change(connection, caller.name, "delete_limit", limit.portfolio, id=name, terms=terms)


def list_limits(service: Service, caller: Caller) -> list[Limit]:
    with service.database.read() as connection:
        return visible(Tree(connection), caller, current_limits(connection))


def visible(tree: Tree, caller: Caller, among: list[Limit]) -> list[Limit]:
    """A limit on a withdrawn book waits for it."""
    return [one for one in among if all(map(tree.has, one.books())) and tree.is_visible(caller, *one.books())]


def current_limits(connection: Connection) -> list[Limit]:
    return list(map(Limit.of, connection.execute(select(limits).order_by(limits.c.id))))


def limits_before(connection: Connection, instant: float) -> list[Limit]:
    """Those that were in force then, with no verdict. The record of changes has every setting."""
    settings = select(changes).where(changes.c.action.in_(["put_limit", "delete_limit"]))
    names, found = latest_names(connection), dict[str, Limit]()
    for change in connection.execute(settings.where(changes.c.created_at < instant).order_by(changes.c.id)):
        found.pop(name := change.detail["id"], None)
        if change.action == "put_limit":
            terms = LimitTerms.parse(change.detail["terms"]).model_dump()
            terms |= {field: names.get(terms[field], terms[field]) for field in ("portfolio", "given")}
            found[name] = Limit.of(change._asdict() | terms | {"id": name})
    return [found[name] for name in sorted(found)]


def _find(connection: Connection, name: str) -> Row[Any]:
    if row := connection.execute(select(limits).filter_by(id=name)).first():
        return row
    raise NotFoundError(f"there is no limit {name}")
