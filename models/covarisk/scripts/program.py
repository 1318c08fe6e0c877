"""A contract's scripts, assembled for the machine."""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.scripts.compiler import ZERO, Compiler, Constant, Input, Instruction, Value
from covarisk.scripts.contests import contests_in
from covarisk.scripts.machine import FIRST_VARIABLE, LARGEST, Code, Op, advance
from covarisk.scripts.syntax import Script


class Program:
    def __init__(self, scripts: Sequence[Script], names: int, variables: Sequence[str]) -> None:
        """Raises `InputError` with the line and column of a script's fault."""
        compiled = [Compiler(script, names, variables) for script in scripts]
        self.names, self.variables = names, len(variables)
        self.unreached = [place for script in compiled for place in script.unreached]
        self.unread = [place for script in compiled for place in script.unread]
        self.pays = any(step.op == Op.PAY for script in compiled for step in script.instructions)
        self._contests = contests_in([script.instructions for script in compiled])
        self._spare = max((len(contest.entries) for contest in self._contests), default=0)
        self._constants: dict[Value, int] = {ZERO: 0}
        routines = [
            *(script.instructions for script in compiled),
            *(contest.storing(self.variables) for contest in self._contests),
        ]
        for routine in routines:
            for operand in (operand for step in routine for operand in step.operands):
                if isinstance(operand, Constant):
                    self._constants.setdefault(operand, len(self._constants))
        self._rows: list[list[int]] = []
        self._faults: list[str] = []
        spans = [self._assembled(routine) for routine in routines]
        self.spans = spans[: len(scripts)]  # each script's first instruction, and the one after its last
        self._contest_spans = spans[len(scripts) :]
        instructions = np.array(self._rows, np.uint32).reshape(-1, 5)
        constants = np.array([float(value.text) for value in self._constants if isinstance(value, Constant)])
        registers = max(int(instructions[:, 1:].max(initial=0)) + 1, self._first_constant + len(constants))
        self.code = Code(instructions, constants, len(variables) + self._spare, registers)

    def refuse(self, fault: tuple[int, int], owner: str, dates: Sequence[dt.date], where: str) -> None:
        """Raises if the machine found a fault."""
        if fault[0] >= 0:
            raise InputError(f"{owner}{self._faults[fault[0]]} on {dates[fault[1]]}, {where}")

    def contests(self, inputs: Array) -> Iterator[tuple[Array, bool]]:
        """Each one's entries [entries, n], signed so that the greatest wins, and whether they share a unit.

        `inputs` begins with a row for each price, and then each variable. An entry that cannot be worked out
        yet, as with a strike that is still to be set, is 0.
        """
        for contest, span in zip(self._contests, self._contest_spans, strict=True):
            rows = np.zeros((FIRST_VARIABLE + self.code.variables, inputs.shape[1]))
            rows[FIRST_VARIABLE:][: self.variables] = inputs[self.names :][: self.variables]
            advance(self.code, np.array([[0, *span]]), inputs[None, : self.names].copy(), rows)
            entries = rows[FIRST_VARIABLE + self.variables :][: len(contest.entries)]
            yield (
                np.where(np.abs(entries) < LARGEST, contest.rule.sign * entries, 0),
                not contest.rule.is_of_tests,
            )

    @property
    def _first_constant(self) -> int:
        return FIRST_VARIABLE + self.variables + self._spare + self.names

    def _assembled(self, routine: Sequence[Instruction]) -> tuple[int, int]:
        """Leaves out what is never used, and takes a register back after its last use."""
        last_use: dict[Value, int] = {}
        for place, step in reversed(list(enumerate(routine))):
            if step.op >= Op.STOP or place in last_use:
                last_use |= {value: place for value in step.operands if value not in last_use}
        first, held = len(self._rows), dict[Value, int]()
        free = [self._first_constant + len(self._constants) + more for more in reversed(range(len(routine)))]
        for place, step in enumerate(routine):
            if step.op < Op.STOP and place not in last_use:
                continue
            operands = [held.get(operand) or self._register(operand) for operand in step.operands]
            # Never an operand's: a loop that writes what it reads would not compile to SIMD.
            out = FIRST_VARIABLE + step.variable if step.op >= Op.STOP else held.setdefault(place, free.pop())
            free += [held.pop(value) for value in step.operands if value in held and last_use[value] == place]
            self._rows.append([step.op, out, *operands, 0, 0][:5])
            self._faults.append(step.fault)
        return first, len(self._rows)

    def _register(self, value: Value) -> int:
        if isinstance(value, Input):
            return value.place + (self._first_constant - self.names if value.is_price else FIRST_VARIABLE)
        return self._first_constant + self._constants[value]


@lru_cache(4096)
def program_of(scripts: tuple[Script, ...], names: int, variables: tuple[str, ...]) -> Program:
    return Program(scripts, names, variables)
