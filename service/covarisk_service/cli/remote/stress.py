"""`covarisk client stress`, `greeks` and `stress-tests`."""

import json
from typing import Annotated

from typer import Argument, Option, Typer

from covarisk_service.cli.flags.common import AsJson, AsOf, Fields, Server, given_flags, set_fields
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.flags.stress import Move, Valuing
from covarisk_service.cli.output import print_json, print_table
from covarisk_service.cli.remote.replies import path_of
from covarisk_service.cli.stress_output import Output

stored_tests = Typer(help="Stress tests that are stored under a name.", no_args_is_help=True)

_Book = Annotated[str, Option(help="The book's id.")]
_Name = Annotated[str, Argument(help="The test's name.")]


@with_flag_groups
def stress(
    portfolio: _Book,
    move: Move,
    server: Server,
    valuing: Valuing,
    output: Output,
    stress_test: Annotated[str | None, Option(help="A stored test.")] = None,
    scenario_set: Annotated[str | None, Option(help="A stored set: each row is a move.")] = None,
    as_of: AsOf = None,
    fields: Fields = None,
) -> None:
    """What a book loses if the market moves at once. It needs no model."""
    body = given_flags(portfolio=portfolio, stress_test=stress_test, scenario_set=scenario_set, as_of=as_of)
    body |= move.fields() | valuing.fields() | set_fields(fields)
    with server.connect() as client:
        output.show("stress", client.call("POST", "/stress", json=body))


@with_flag_groups
def greeks(
    portfolio: _Book,
    server: Server,
    valuing: Valuing,
    output: Output,
    as_of: AsOf = None,
    fields: Fields = None,
) -> None:
    """Delta, gamma, vega and theta of a book and its positions, in money. It needs no model."""
    question = given_flags(portfolio=portfolio, as_of=as_of) | valuing.fields() | set_fields(fields)
    with server.connect() as client:
        output.show("greeks", client.call("GET", "/greeks", params=question))


@stored_tests.command()
@with_flag_groups
def put(
    name: _Name, move: Move, server: Server, description: str | None = None, fields: Fields = None
) -> None:
    """Store a test, or replace it."""
    body = move.fields() | given_flags(description=description) | set_fields(fields)
    with server.connect() as client:
        print_json(client.call("PUT", path_of("stress-tests", name), json=body))


@stored_tests.command()
@with_flag_groups
def show(name: _Name, server: Server) -> None:
    """Print one test."""
    with server.connect() as client:
        print_json(client.call("GET", path_of("stress-tests", name)))


@stored_tests.command("list")
@with_flag_groups
def list_tests(server: Server, as_json: AsJson = False) -> None:
    """List the tests."""
    with server.connect() as client:
        reply = client.call("GET", "/stress-tests")
    if as_json:
        print_json(reply)
        return
    rows = []
    for stored in reply["stress_tests"]:
        test = {field: value for field, value in stored["test"].items() if value}
        rows.append([stored["id"], test.pop("description", ""), json.dumps(test)])
    print_table(["Name", "Description", "Move"], rows, 3)


@stored_tests.command()
@with_flag_groups
def delete(name: _Name, server: Server) -> None:
    """Delete a test. Its runs still replay."""
    with server.connect() as client:
        client.call("DELETE", path_of("stress-tests", name))
