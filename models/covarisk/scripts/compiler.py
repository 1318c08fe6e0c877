"""From a script's tree to instructions with no branches.

Both sides of an `if` are worked out on every path. Its test then selects the values that last, and masks
the payments, stops and checks inside it.
"""

import ast
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

from covarisk.core.errors import listed
from covarisk.scripts.machine import LARGEST, Op
from covarisk.scripts.syntax import Script

MOST_LOCALS = 50

_ARITHMETIC = {ast.Add: Op.ADD, ast.Sub: Op.SUBTRACT, ast.Mult: Op.MULTIPLY, ast.Pow: Op.POWER}
_DIVISIONS = {ast.Div: Op.DIVIDE, ast.Mod: Op.REMAINDER, ast.FloorDiv: Op.QUOTIENT}
_OF_ONE = {"abs": Op.ABS, "exp": Op.EXP, "log": Op.LOG, "sqrt": Op.SQRT}
_OF_SEVERAL = {"min": Op.MIN, "max": Op.MAX}
RESERVED = frozenset({"S", "pay", "stop", *_OF_ONE, *_OF_SEVERAL})
_FAULTS = {
    Op.LOG: "the log of a number that is not above 0 gives NaN",
    Op.SQRT: "the square root of a negative number gives NaN",
    Op.POWER: "the power is NaN or too large",
    **dict.fromkeys(_DIVISIONS.values(), "there is a division by zero"),
}


class Constant(NamedTuple):
    text: str  # as `repr` gives it, so that it equals no other kind of value


class Input(NamedTuple):
    """A variable as the event finds it, or a price."""

    is_price: bool
    place: int


Value: TypeAlias = Constant | Input | int  # an int is the result of that instruction
ZERO, ONE, _UNSET = Constant("0.0"), Constant("1.0"), Constant("nan")


class Instruction(NamedTuple):
    op: Op
    operands: tuple[Value, ...]
    fault: str = ""  # the message if it finds one
    variable: int = 0  # the one that it stores


class Compiler:
    """Reads one script, for a contract on so many `names`. Equal sums are worked out once."""

    def __init__(self, script: Script, names: int, variables: Sequence[str]) -> None:
        self.instructions: list[Instruction] = []
        self.unreached: list[str] = []  # places that follow a stop()
        self._script, self._names, self._variables = script, names, variables
        self._known: dict[Instruction, int] = {}
        self._maybe_unset: set[Value] = {_UNSET}
        self._read = set(variables)
        self._last_set: dict[str, ast.expr] = {}
        before: dict[str, Value] = {name: Input(False, place) for place, name in enumerate(self._variables)}
        self._scope = dict(before)
        self._block(script.statements(), ONE)
        self.unread = [
            f"{name} at {script.place(at)}" for name, at in self._last_set.items() if name not in self._read
        ]
        after = {name: self._scope[name] for name in before if self._scope[name] != before[name]}
        for name, value in after.items():
            if value in before.values():  # which an earlier store may overwrite
                after[name] = self._value(Op.ADD, value, ZERO)
        for name, value in after.items():
            fault = f"{script.place(self._last_set[name])}: {name} is NaN or too large"
            self.instructions.append(Instruction(Op.STORE, (value, ONE), fault, self._variables.index(name)))

    def _block(self, statements: list[ast.stmt], mask: Value) -> None:
        for place, statement in enumerate(statements):
            match statement:
                case ast.Assign(targets, value):
                    self._assign(targets, self._number(value, mask))
                case ast.AugAssign(target, op, value):
                    old, change = self._number(target, mask), self._number(value, mask)
                    self._assign([target], self._binary(statement, op, old, change, mask))
                case ast.If():
                    self._branch(statement, mask)
                case ast.Expr(ast.Call(ast.Name("pay"), [amount])):
                    fault = f"{self._script.place(statement)}: the payment is NaN or too large"
                    self.instructions.append(Instruction(Op.PAY, (self._number(amount, mask), mask), fault))
                case ast.Expr(ast.Call(ast.Name("stop"), [])):
                    self.instructions.append(Instruction(Op.STOP, (ZERO, mask)))
                    self.unreached += map(self._script.place, statements[place + 1 : place + 2])
                case ast.Expr(value):
                    self._number(value, mask)
                    raise self._script.error(statement, "this has no effect; did you mean = or pay(...)?")

    def _assign(self, targets: list[ast.expr], value: Value) -> None:
        for target in targets:
            if not isinstance(target, ast.Name) or target.id in RESERVED:
                raise self._script.error(target, f"{ast.unparse(target):.40} cannot be assigned to")
            self._scope[target.id], self._last_set[target.id] = value, target
            if len(self._scope) > MOST_LOCALS + len(self._variables):
                raise self._script.error(target, f"this is past the limit of {MOST_LOCALS} variables")

    def _branch(self, branch: ast.If, mask: Value) -> None:
        test, before, scopes = self._number(branch.test, mask), self._scope, []
        for statements, is_true in (branch.body, True), (branch.orelse, False):
            self._scope = dict(before)
            self._block(statements, self._narrowed(mask, test, is_true))
            scopes.append(self._scope)
        for name in scopes[0] | scopes[1]:
            sides = [scope.get(name, _UNSET) for scope in scopes]
            self._scope[name] = self._select(test, *sides)
            if not self._maybe_unset.isdisjoint(sides):
                self._maybe_unset.add(self._scope[name])

    def _number(self, node: ast.expr, mask: Value) -> Value:
        """`mask` is true on the paths that come here."""
        match node:
            case ast.Constant(int() | float() as number) if abs(number) < LARGEST:
                return Constant(repr(float(number)))
            case ast.Name(name) if name in self._scope:
                self._read.add(name)
                if (value := self._scope[name]) in self._maybe_unset:
                    self._check(node, value, mask, f"{name} has not been set")
                return value
            case ast.Subscript(ast.Name("S"), ast.Constant(int() as name)) if name < self._names:
                return Input(True, int(name))
            case ast.BinOp(left, op, right):
                return self._binary(node, op, self._number(left, mask), self._number(right, mask), mask)
            case ast.UnaryOp(op, operand):
                value = self._number(operand, mask)
                if isinstance(op, ast.Not):
                    return self._value(Op.EQUAL, value, ZERO)
                return self._negated(value) if isinstance(op, ast.USub) else value
            case ast.BoolOp(op, [first, *others]):
                value, is_and = self._number(first, mask), isinstance(op, ast.And)
                for other in others:
                    later = self._number(other, self._narrowed(mask, value, is_and))
                    value = self._select(value, *((later, value) if is_and else (value, later)))
                return value
            case ast.Compare(first, ops, others):
                return self._chain(self._number(first, mask), list(zip(ops, others, strict=True)), mask)
            case ast.IfExp(condition, yes, no):
                test = self._number(condition, mask)
                sides = self._narrowed(mask, test, True), self._narrowed(mask, test, False)
                return self._select(test, *map(self._number, (yes, no), sides))
            case ast.Call(ast.Name(name), [argument]) if name in _OF_ONE:
                return self._checked(node, mask, _OF_ONE[name], self._number(argument, mask))
            case ast.Call(ast.Name(name), [_, _, *_] as arguments) if name in _OF_SEVERAL:
                values = [self._number(argument, mask) for argument in arguments]
                return reduce(partial(self._value, _OF_SEVERAL[name]), values)
        raise self._script.error(node, self._objection(node))

    def _chain(self, left: Value, links: list[tuple[ast.cmpop, ast.expr]], mask: Value) -> Value:
        held: Value = ONE
        for op, node in links:
            right = self._number(node, self._narrowed(mask, held, True))
            if isinstance(op, ast.Eq | ast.NotEq):
                test = self._value(Op.EQUAL, left, right)
                test = test if isinstance(op, ast.Eq) else self._value(Op.EQUAL, test, ZERO)
            else:
                pair = (left, right) if isinstance(op, ast.Lt | ast.LtE) else (right, left)
                test = self._value(Op.LESS if isinstance(op, ast.Lt | ast.Gt) else Op.AT_MOST, *pair)
            left, held = right, self._select(held, test, ZERO)
        return held

    def _objection(self, node: ast.expr) -> str:
        match node:
            case ast.Name("S") | ast.Subscript(ast.Name("S")):
                return f"the prices are {listed((f'S[{name}]' for name in range(self._names)), 10)}"
            case ast.Call(ast.Name("pay" | "stop")) | ast.Name("pay" | "stop"):
                return "write pay(x), with no comma in x, or stop(), as a statement of its own"
            case ast.Call(ast.Name(name)) | ast.Name(name) if name in RESERVED:
                return f"write {name}(x)" if name in _OF_ONE else f"write {name}(x, y), or with more numbers"
            case ast.Call(ast.Name(name)):
                return f"unknown name {name!r}: the functions are {', '.join(sorted(RESERVED - {'S'}))}"
            case ast.Name(name) | ast.Subscript(ast.Name(name)) if name not in self._scope:
                return f"unknown name {name!r}: set it first, or put it in state; a price is S[0]"
            case ast.Constant(int() | float()):
                return f"the number is past the limit of {LARGEST:g}"
        return "this is not a number"

    def _binary(self, node: ast.stmt | ast.expr, op: ast.operator, a: Value, b: Value, mask: Value) -> Value:
        if type(op) in _DIVISIONS and isinstance(b, Constant):
            if not float(b.text):
                raise self._script.error(node, _FAULTS[Op.DIVIDE])
            return self._value(_DIVISIONS[type(op)], a, b)
        if isinstance(op, ast.Pow) and b == Constant("2.0"):
            return self._value(Op.MULTIPLY, a, a)
        return self._checked(node, mask, (_ARITHMETIC | _DIVISIONS)[type(op)], a, b)

    def _negated(self, value: Value) -> Value:
        if isinstance(value, Constant):
            return Constant(repr(-float(value.text)))
        return self._value(Op.SUBTRACT, ZERO, value)

    def _checked(self, node: ast.stmt | ast.expr, mask: Value, op: Op, *operands: Value) -> Value:
        value = self._value(op, *operands)
        if op in _FAULTS:
            self._check(node, value, mask, _FAULTS[op])
        return value

    def _check(self, node: ast.stmt | ast.expr, value: Value, mask: Value, what: str) -> None:
        self.instructions.append(Instruction(Op.CHECK, (value, mask), f"{self._script.place(node)}: {what}"))

    def _narrowed(self, mask: Value, test: Value, is_true: bool) -> Value:
        if is_true and mask == ONE:
            return test
        return self._select(test, *((mask, ZERO) if is_true else (ZERO, mask)))

    def _select(self, test: Value, yes: Value, no: Value) -> Value:
        return yes if yes == no or test == ONE else self._value(Op.SELECT, test, yes, no)

    def _value(self, op: Op, *operands: Value) -> Value:
        if (instruction := Instruction(op, operands)) not in self._known:
            self._known[instruction] = len(self.instructions)
            self.instructions.append(instruction)
        return self._known[instruction]
