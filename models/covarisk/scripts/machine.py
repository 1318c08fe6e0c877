"""The machine that runs compiled scripts. A register holds one number for each of a block of paths.

So an instruction is one SIMD loop, and looking it up costs next to nothing. Numbers are in double
precision, so that a sum of coupons meets its target just where a spreadsheet's does.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.core.simd import exp, log

LARGEST = 1e30  # a larger number counts as infinite
ALIVE, CASH, FIRST_VARIABLE = 0, 1, 2  # registers; the variables are followed by the prices, then constants
_LANES = 128  # paths in a block: a usual script's registers then fit in the nearest cache
_CLEAN = -1, -1  # as the instruction and the date of a fault


class Op(IntEnum):
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    SELECT = 4  # b where a is true, else c
    MIN = 5
    MAX = 6
    LESS = 7
    AT_MOST = 8
    EQUAL = 9
    ABS = 10
    SQRT = 11
    EXP = 12
    LOG = 13
    POWER = 14
    REMAINDER = 15
    QUOTIENT = 16
    # These act only where b is true and the contract is alive. A fault is an `a` that is not finite there.
    STOP = 17
    CHECK = 18
    PAY = 19
    STORE = 20  # copies everywhere


class Code(NamedTuple):
    instructions: Array  # [count, 5]: the op, the register that it sets, and the registers a, b and c
    constants: Array
    variables: int
    registers: int


@kernel
def advance(code: Code, steps: Array, prices: Array, rows: Array) -> tuple[int, int]:
    """Takes `rows` [alive, cash and the variables, n] along prices [dates, names, n], in place.

    Each of `steps` is a date's index, and the first and last instruction to run on it. Returns any fault.
    """
    registers = _registers(code, prices.shape[1])
    ones = np.ones(prices.shape[:2])
    block, discounts = np.empty((len(prices), prices.shape[1], _LANES)), np.ones(len(prices))
    for first in range(0, rows.shape[1], _LANES):
        count = min(_LANES, rows.shape[1] - first)
        for date in range(len(prices)):
            _copy(prices[date], first, block[date], 0, prices.shape[1], count)
        _copy(rows, first, registers, 0, len(rows), count)
        fault = _run(code, steps, ones, block, discounts, registers, count)
        if fault != _CLEAN:
            return fault
        _copy(registers, 0, rows, first, len(rows), count)
    return _CLEAN


@kernel
def add_mean_cash(
    code: Code,
    steps: Array,
    starts: tuple[Array, Array, Array, Array],
    shocks: Array,
    weights: Array,
    means: Array,
) -> tuple[int, int]:
    """Adds each start's mean discounted cash to `means` [n], and returns any fault.

    `starts` are variables [n, variables], levels [n, dates, names], slopes [n, names] and discounts
    [n, dates]. Prices are level · exp(slope · shock), for shocks [dates, names, paths].
    """
    (variables, levels, slopes, discounts), (dates, names, paths) = starts, shocks.shape
    registers, growth = _registers(code, names), np.empty((dates, names, _LANES))
    for first in range(0, paths, _LANES):
        count, offset = min(_LANES, paths - first), np.uint64(first)
        for start in range(len(means)):
            for name in range(names):
                slope = slopes[start, name]
                for date in range(dates if start == 0 or slope != slopes[start - 1, name] else 0):
                    for lane in range(count):
                        growth[date, name, lane] = exp(slope * shocks[date, name, offset + np.uint64(lane)])
            _fill(registers, ALIVE, 1.0)
            _fill(registers, CASH, 0.0)
            for variable in range(variables.shape[1]):
                _fill(registers, FIRST_VARIABLE + variable, variables[start, variable])
            fault = _run(code, steps, levels[start], growth, discounts[start], registers, count)
            if fault != _CLEAN:
                return fault
            total = 0.0
            for lane in range(count):
                total += weights[offset + np.uint64(lane)] * registers[CASH, lane]
            means[start] += total
    return _CLEAN


@kernel
def _copy(source: Array, start: int, target: Array, first: int, rows: int, count: int) -> None:
    for row in range(rows):
        for lane in range(count):
            target[row, np.uint64(first + lane)] = source[row, np.uint64(start + lane)]


@inline
def _fill(registers: Array, row: int, value: float) -> None:
    for lane in range(_LANES):
        registers[row, lane] = value


@inline
def _registers(code: Code, names: int) -> Array:
    """They start on a cache line: a vector that straddles two takes twice as long."""
    spare = np.zeros(code.registers * _LANES + 8)
    first = np.int64(-spare.ctypes.data % 64) // 8
    registers = spare[first : first + code.registers * _LANES].reshape(code.registers, _LANES)
    for place in range(len(code.constants)):
        _fill(registers, FIRST_VARIABLE + code.variables + names + place, code.constants[place])
    return registers


@kernel
def _run(
    code: Code, steps: Array, levels: Array, growth: Array, discounts: Array, r: Array, count: int
) -> tuple[int, int]:
    """On the registers `r`, whose first `count` lanes are in use. A price is its level times its growth."""
    instructions, first_price, lanes = code.instructions, FIRST_VARIABLE + code.variables, range(count)
    for step in range(len(steps)):
        date = steps[step, 0]
        for name in range(levels.shape[1] if step == 0 or date != steps[step - 1, 0] else 0):
            level = levels[date, name]
            for i in lanes:
                r[first_price + name, i] = level * growth[date, name, i]
        for at in range(steps[step, 1], steps[step, 2]):
            op, out = instructions[at, 0], instructions[at, 1]
            a, b, c = instructions[at, 2], instructions[at, 3], instructions[at, 4]
            if op == Op.ADD:
                for i in lanes:
                    r[out, i] = r[a, i] + r[b, i]
            elif op == Op.SUBTRACT:
                for i in lanes:
                    r[out, i] = r[a, i] - r[b, i]
            elif op == Op.MULTIPLY:
                for i in lanes:
                    r[out, i] = r[a, i] * r[b, i]
            elif op == Op.DIVIDE:
                for i in lanes:
                    r[out, i] = r[a, i] / r[b, i]
            elif op == Op.SELECT:
                for i in lanes:
                    r[out, i] = _either(r[a, i] != 0, r[b, i], r[c, i])
            elif op == Op.MIN:
                for i in lanes:
                    r[out, i] = _either(r[a, i] < r[b, i], r[a, i], r[b, i])
            elif op == Op.MAX:
                for i in lanes:
                    r[out, i] = _either(r[a, i] > r[b, i], r[a, i], r[b, i])
            elif op == Op.LESS:
                for i in lanes:
                    r[out, i] = _either(r[a, i] < r[b, i], 1.0, 0.0)
            elif op == Op.AT_MOST:
                for i in lanes:
                    r[out, i] = _either(r[a, i] <= r[b, i], 1.0, 0.0)
            elif op == Op.EQUAL:
                for i in lanes:
                    r[out, i] = _either(r[a, i] == r[b, i], 1.0, 0.0)
            elif op == Op.ABS:
                for i in lanes:
                    r[out, i] = abs(r[a, i])
            elif op == Op.SQRT:
                for i in lanes:
                    r[out, i] = np.sqrt(r[a, i])
            elif op == Op.EXP:
                for i in lanes:
                    r[out, i] = exp(r[a, i])
            elif op == Op.LOG:
                for i in lanes:
                    r[out, i] = _either(r[a, i] > 0, log(r[a, i]), np.nan)
            elif op == Op.POWER:
                for i in lanes:
                    r[out, i] = r[a, i] ** r[b, i]
            elif op == Op.REMAINDER:
                for i in lanes:
                    r[out, i] = r[a, i] % r[b, i]
            elif op == Op.QUOTIENT:
                for i in lanes:
                    r[out, i] = r[a, i] // r[b, i]
            elif op == Op.STOP:
                for i in lanes:
                    r[ALIVE, i] *= _either(r[b, i] != 0, 0.0, 1.0)
            else:
                faults, discount = 0, discounts[date]
                for i in lanes:
                    faults += not abs(r[a, i]) < LARGEST
                for i in range(count if faults else 0):
                    if r[b, i] and r[ALIVE, i] and not abs(r[a, i]) < LARGEST:
                        return at, date
                for i in range(count if op == Op.PAY else 0):
                    r[CASH, i] += _either(r[b, i] * r[ALIVE, i] != 0, discount * r[a, i], 0.0)
                for i in range(count if op == Op.STORE else 0):
                    r[out, i] = r[a, i]
    return _CLEAN


@inline
def _either(test: bool, yes: float, no: float) -> float:
    """Both are worked out first, so that it compiles to a blend and no branch."""
    return yes if test else no
