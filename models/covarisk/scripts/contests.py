"""Contests between names: their `min` or `max`, as a worst-of has, or tests joined by `and` or `or`.

A payoff turns on a contest's winner, which a fit would hardly find among ten prices by itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

from covarisk.scripts.compiler import ZERO, Input, Instruction, Value
from covarisk.scripts.machine import Op

_MOST_CONTESTS = 2  # the worst of some names, and the best
_TESTS = Op.LESS, Op.AT_MOST


class _Rule(NamedTuple):
    sign: float  # 1 if the greatest wins, and −1 the least
    is_of_tests: bool  # then the entries are the margins by which they pass, each in a unit of its own


class Contest(NamedTuple):
    rule: _Rule
    routine: Sequence[Instruction]
    entries: list[Value]

    def storing(self, first_variable: int) -> list[Instruction]:
        """Its routine with no other effect than to store the entries, from this variable on."""
        routine = [step if step.op < Op.STOP else Instruction(Op.ABS, (ZERO,)) for step in self.routine]
        for place, entry in enumerate(self.entries, first_variable):
            if self.rule.is_of_tests and isinstance(entry, int):
                routine.append(Instruction(Op.SUBTRACT, routine[entry].operands[::-1]))
                entry = len(routine) - 1
            routine.append(Instruction(Op.STORE, (entry, ZERO), "", place))
        return routine


def contests_in(routines: Sequence[Sequence[Instruction]]) -> list[Contest]:
    """The widest ones."""
    found: dict[tuple[_Rule, frozenset[int]], Contest] = {}
    for routine in routines:
        names: dict[Value, frozenset[int]] = {}  # those that each value depends on
        entries: dict[tuple[_Rule, Value], list[Value]] = {}  # those of min(a, min(b, c)) are a, b and c
        for place, step in enumerate(routine):
            prices = [value for value in step.operands if isinstance(value, Input) and value.is_price]
            names |= {price: frozenset({price.place}) for price in prices}
            names[place] = frozenset().union(*(names.get(value, ()) for value in step.operands))
            if rule := _rule_of(step):
                inner = dict.fromkeys(
                    entry for value in step.operands for entry in entries.get((rule, value), [value])
                )
                tests = [value for value in inner if isinstance(value, int) and routine[value].op in _TESTS]
                entrants = entries[rule, place] = [
                    value for value in (tests if rule.is_of_tests else inner) if names.get(value)
                ]
                if len({names[entry] for entry in entrants}) > 1:
                    found[rule, names[place]] = Contest(rule, routine, entrants)
    widest: list[tuple[_Rule, frozenset[int]]] = []
    for rule, rivals in sorted(found, key=lambda key: -len(key[1])):
        if len(widest) < _MOST_CONTESTS and not any(rule == kept and rivals <= more for kept, more in widest):
            widest.append((rule, rivals))
    return [found[key] for key in widest]


def _rule_of(step: Instruction) -> _Rule | None:
    if step.op in (Op.MIN, Op.MAX):
        return _Rule(1.0 if step.op == Op.MAX else -1.0, False)
    if step.op == Op.SELECT and (test := step.operands[0]) in step.operands[1:]:  # `a or b` selects a if a
        return _Rule(1.0 if test == step.operands[1] else -1.0, True)
    return None
