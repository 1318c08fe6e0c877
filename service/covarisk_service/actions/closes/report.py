"""Making the 4:15 report: each book's and group's value and risk, the matrix and the limits at one close."""

import math
import time
from collections import defaultdict
from typing import Annotated, Any

from pydantic import Field

from covarisk import CovariskError
from covarisk.analytics.matrix import MOST_BOOKS
from covarisk.core.errors import listed
from covarisk.core.fields import Day, Number
from covarisk.positions.currencies import USUAL_CURRENCY
from covarisk_service.actions.answers.books import prepared_book
from covarisk_service.actions.answers.kinds.measures import MatrixQuestion, MatrixRun, MeasuresQuestion
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.closes.report_limits import measured_limits
from covarisk_service.actions.closes.report_runs import ReportRuns
from covarisk_service.actions.closes.report_stress import book_loss, report_tests, summed
from covarisk_service.actions.closes.sheet import (
    NEXT_DAY_LEVEL,
    SOME_BOOKS,
    Report,
    ReportBook,
    ReportGroup,
    ReportSettings,
)
from covarisk_service.actions.closes.standing import standing_at
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.markets import load_market
from covarisk_service.actions.limits.verdicts import Verdict

REPORT_SECONDS = 900.0
_TOLERANCE_ALONE = 0.005  # at the finest, for one book's run: a hundred must be quick on a busy machine
_Row = dict[str, Any]


class ReportRequest(ReportSettings):
    as_of: Day | None = Field(None, description="The latest market if left out")
    budget_seconds: Annotated[Number, Field(gt=0, le=600)] = Field(20.0, description="For each run")
    fresh: bool = Field(False, description="Simulate again, even where a stored run has the same inputs")


class Reporter:
    """A book or a limit that cannot be measured says why, and the rest go on."""

    def __init__(
        self,
        service: Service,
        caller: Caller,
        request: ReportRequest,
        deadline: float,
        *,
        to_seal: bool = False,
    ) -> None:
        """A report `to_seal` also measures books that have no model, and forecasts the next day."""
        self._service, self._request, self._to_seal = service, request, to_seal
        self.standing = standing = standing_at(service, caller, request.as_of)
        self.runs = ReportRuns(
            service, caller, standing, fresh=request.fresh, budget=request.budget_seconds, deadline=deadline
        )
        self._terms = request.model_dump(include=ReportSettings.model_fields.keys() - {"stress"})
        self._rows: dict[str, _Row] = {}  # by book or group
        self.runs.notices.add([*standing.resolver.warnings, *[SOME_BOOKS] * (caller.books is not None)])
        for name, notes in standing.resolver.notes.items():
            self.runs.notices.add(notes, [name])

    def report(self) -> Report:
        """The figures that matter most come first, in case time runs out."""
        service, standing, rows = self._service, self.standing, self._rows
        rows |= {book["portfolio"]: self._valued(book) for book in standing.books}
        rows |= {name: self._summed(name) for name, ref in standing.refs.items() if not ref.revision}
        matrices = [run for names in self._matrix_groups() if (run := self._matrix(names))]
        limits = measured_limits(service, standing, self.runs, rows, self._request.tolerance)
        for row in rows.values():
            if row.get("var") is None:
                self.runs.notices.add(
                    [f"There are no figures for {row['portfolio']}: {row['problem']}."], [row["portfolio"]]
                )
            elif "members" in row:
                self._add_shares(row)
        for row in rows.values() if self._to_seal else ():
            self._add_next_day(row)
        tests = report_tests(service) if self._request.stress else {}
        for row in rows.values():
            if "members" in row:
                by_test = zip(*(rows[name]["stress"] for name in row["books"]), strict=False)
                row["stress"] = list(map(summed, by_test, tests.values()))
            else:
                wanted = tests.items() if row.get("value") is not None else ()
                row["stress"] = [book_loss(service, self.runs, row["portfolio"], *test) for test in wanted]
        notices = self.runs.notices.ranked()
        return Report(
            as_of=standing.resolver.market.as_of,
            market_revision=standing.resolver.market.revision,
            currency=self._currency(),
            settings=ReportSettings.parse(self._request.stated()),
            books=[ReportBook.model_validate(row) for row in rows.values() if "members" not in row],
            groups=[ReportGroup.model_validate(row) for row in rows.values() if "members" in row],
            matrices=matrices,
            limits=limits,
            stress_tests=tests,
            warnings=[notice.message for notice in notices],
            notices=notices,
        )

    def verdicts(self, report: Report) -> list[Verdict]:
        return [
            Verdict(limit, self.runs.resolved(limit.books()).positions_digest(limit.books()))
            for limit in report.limits
            if limit.run_id
        ]

    def _valued(self, book: _Row) -> _Row:
        if book["version"] is None and not self._to_seal:
            return book | {"problem": "no model is live: train it"}
        try:
            resolved = self.runs.resolved([book["portfolio"]])
            deadline = time.monotonic() + self.runs.seconds(math.inf if self._to_seal else None)
            prepared = prepared_book(self._service, resolved, resolved.books[0], deadline)
        except CovariskError as error:
            return book | {"problem": str(error)}
        self.runs.notices.add(prepared.warnings, [book["portfolio"]])
        days = prepared.horizon_days
        return book | {
            "value": prepared.value,
            "currency": prepared.currency,
            "horizon_days": days,
            "trained_days": [days],
        }

    def _summed(self, name: str) -> _Row:
        resolved = self.runs.resolved([name])
        books = [self._rows[ref.portfolio] for ref in resolved.leaves()]
        row: _Row = {
            "portfolio": name,
            "horizon_days": None,
            "books": [book["portfolio"] for book in books],
            "members": [{"id": ref.portfolio} for ref in resolved.members[name]],
        }
        if lacking := [book["portfolio"] for book in books if book.get("value") is None]:
            return row | {"problem": f"it has none for {listed(lacking)}"}
        if len(currencies := {book["currency"] for book in books} - {None}) > 1:
            return row | {
                "problem": f"its books are in {listed(sorted(currencies))}, and the market has no base"
            }
        trained = list(dict.fromkeys(book["trained_days"][0] for book in books))
        row |= {"value": sum(book["value"] for book in books), "currency": next(iter(currencies), None)}
        return row | {"trained_days": trained, "horizon_days": max(trained)}

    def _horizon(self, names: list[str]) -> _Row:
        """A group whose books were trained for several takes the longest."""
        trained = {days for name in names for days in self._rows[name]["trained_days"]}
        return {"horizon_days": max(trained)} if len(trained) > 1 and not self._is_horizon_set() else {}

    def _is_horizon_set(self) -> bool:
        return bool(self._request.horizon_days or self._request.trading_days)

    def _currency(self) -> str | None:
        named = {row.get("currency") for row in self._rows.values()} - {None}
        return (
            named.pop()
            if len(named) == 1
            else load_market(self._service, self.standing.resolver.market).currency
        )

    def _matrix_groups(self) -> list[list[str]]:
        """Books that can share scenarios. Those in different currencies cannot, in a market with no rates."""
        alike, usual = defaultdict(list), self._currency() or USUAL_CURRENCY
        for name, row in self._rows.items():
            if row.get("value") is not None:
                alike[0 if self._is_horizon_set() else row["horizon_days"], row["currency"] or usual].append(
                    name
                )
        return [
            names[first : first + MOST_BOOKS]
            for _, names in sorted(alike.items())
            for first in range(0, len(names), MOST_BOOKS)
        ]

    def _matrix(self, names: list[str]) -> MatrixRun | None:
        try:
            run = self.runs.ask(
                MatrixQuestion.parse({"portfolios": ",".join(names)} | self._terms | self._horizon(names))
            )
        except CovariskError as error:
            warning = (
                f"The CoVaR matrix of {listed(names)} is missing: {error}. "
                "Each VaR is from the book's own run."
            )
            self.runs.notices.add([warning], names, joint=True)
            for name in names:
                self._rows[name] |= self._figures_alone(name)
            return None
        fields = {"var": "var", "standard_error": "var_standard_error", "law_error": "var_law_error"}
        fields |= {"es": "es", "es_standard_error": "es_standard_error"}
        for place, name in enumerate(names):
            self._rows[name] |= {
                own: run[field][place] for own, field in fields.items() if run.get(field)
            } | _how(run)
        return MatrixRun.model_validate(run)

    def _alone(self, name: str, **changes: Any) -> _Row:
        terms = (
            self._terms
            | self._horizon([name])
            | {"tolerance": max(self._request.tolerance, _TOLERANCE_ALONE)}
        )
        terms |= changes
        return self.runs.ask(MeasuresQuestion.parse(terms | {"portfolio": name, "alpha": terms["beta"]}))

    def _figures_alone(self, name: str) -> _Row:
        try:
            run = self._alone(name)
        except CovariskError as error:
            return {"problem": str(error)}
        return _how(run) | {
            "var": run["var"]["value"],
            "standard_error": run["var"]["standard_error"],
            "law_error": run["var"].get("law_error"),
            "es": run["es"]["value"],
            "es_standard_error": run["es"]["standard_error"],
            "run_id": run["run_id"],
        }

    def _add_shares(self, group: _Row) -> None:
        """They come from another run than the group's own figures, and share the small gap by their sizes."""
        try:
            members = self._alone(name := group["portfolio"]).get("members") or []
        except CovariskError as error:
            self.runs.notices.add([f"The members' shares of {name} are missing: {error}."], [name])
            return
        shares = {member["id"]: {"id": member["id"]} for member in members}
        for measure in "var", "es":
            values = [member[measure]["value"] for member in members]
            gap = (group[measure] - sum(values)) / (sum(map(abs, values)) or 1)
            for member, value in zip(members, values, strict=True):
                shares[member["id"]] |= {
                    measure: value + gap * abs(value),
                    f"{measure}_standard_error": member[measure]["standard_error"],
                }
        group["members"] = list(shares.values()) or group["members"]

    def _add_next_day(self, row: _Row) -> None:
        if row.get("var") is None:
            return
        try:
            run = self._alone(
                name := row["portfolio"], beta=NEXT_DAY_LEVEL, trading_days=1, horizon_days=None
            )
        except CovariskError as error:
            self.runs.notices.add([f"The track record gets no forecast for {name}: {error}."], [name])
            return
        figure = {"var": run["var"]["value"], "standard_error": run["var"]["standard_error"]}
        row["next_day"] = figure | {"horizon_days": run["horizon_days"], "run_id": run["run_id"]}


def _how(run: _Row) -> _Row:
    return {name: run[name] for name in ("scenario_model", "horizon_days")}
