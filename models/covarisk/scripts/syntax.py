"""Reading a script's text into a tree. Nothing here or elsewhere executes it as Python."""

import ast
import re
import textwrap
import threading
from dataclasses import dataclass
from functools import cached_property

from covarisk.core.errors import InputError

MOST_CHARACTERS = 4000
MOST_NESTING = 60  # of statements and operators together: a sum of ten terms takes ten

_PARSING = threading.Lock()  # Python 3.11 keeps one depth counter for the trees of all threads
_NEVER = {
    (ast.Import, ast.ImportFrom): "an import is not allowed",
    (ast.For, ast.AsyncFor, ast.While, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp): (
        "a loop is not allowed; an event runs once on each of its dates"
    ),
    (ast.Attribute,): "an attribute is not allowed; write exp(x), and S[0] for a price",
    (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef): "a definition is not allowed",
    (ast.Return,): "return is not allowed; use pay(x) and stop()",
    (ast.BitXor,): "^ is not allowed; a power is **",
    (ast.BitAnd, ast.BitOr, ast.Invert): "&, | and ~ are not allowed; use and, or, not",
    (ast.Tuple, ast.List): "a list is not allowed; numbers take no commas, and min(a, b) no brackets",
}
_ALLOWED = (
    *(ast.Assign, ast.AugAssign, ast.If, ast.Expr, ast.Pass),
    *(ast.Constant, ast.Name, ast.Subscript, ast.Call, ast.IfExp, ast.expr_context),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.UnaryOp, ast.UAdd, ast.USub, ast.Not, ast.BoolOp, ast.boolop),
    *(ast.Compare, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)


@dataclass(frozen=True)
class Script:
    name: str  # in messages
    text: str

    def statements(self) -> list[ast.stmt]:
        """Raises `InputError` for anything outside the language."""
        if (size := len(self.text)) > MOST_CHARACTERS:
            raise InputError(f"{self.name} has {size:,} characters, past the limit of {MOST_CHARACTERS:,}")
        for number, line in enumerate(lines := self._lines, 1):
            # Python would warn on the console of some quoted text, and of a number that runs into a word.
            if odd := re.match(r"[^#]*?(['\"]|(?<![\w.])\.?\d[\w.]*?(?=and|else|for|i[fns]|not|or))", line):
                what = "text is not allowed" if odd[1] in "'\"" else "a space must follow the number"
                raise self._error(number, odd.start(1), what)
            if odd := re.search("[\0\ud800-\udfff]", line):
                raise self._error(number, odd.start(), "this is not a character")
        try:
            with _PARSING:
                tree = ast.parse(textwrap.dedent("\n".join(lines)))
        except SyntaxError as error:
            column = self._indent + max(error.offset or 1, 1) - 1
            raise self._error(error.lineno or 1, column, error.msg) from None
        except (RecursionError, MemoryError):
            raise self._error(1, 0, f"it is nested more than {MOST_NESTING} deep") from None
        if not tree.body:
            raise self._error(1, 0, "the script is empty")
        for statement in tree.body:
            self._check(statement, statement, 1)
        return tree.body

    def place(self, node: ast.stmt | ast.expr) -> str:
        before = self._lines[node.lineno - 1][self._indent :].encode()[: node.col_offset]
        return self._place(node.lineno, self._indent + len(before.decode(errors="ignore")))

    def error(self, node: ast.stmt | ast.expr, what: str) -> InputError:
        return InputError(f"{self.place(node)}: {what}")

    def _check(self, node: ast.AST, placed: ast.stmt | ast.expr, depth: int) -> None:
        """`placed` is the nearest node that has a line and column."""
        placed = node if isinstance(node, ast.stmt | ast.expr) else placed
        if not isinstance(node, _ALLOWED):
            known = (why for kinds, why in _NEVER.items() if isinstance(node, kinds))
            raise self.error(placed, next(known, "this is not part of the script language"))
        if depth > MOST_NESTING:
            raise self.error(placed, f"it is nested more than {MOST_NESTING} deep")
        for child in ast.iter_child_nodes(node):
            self._check(child, placed, depth + isinstance(child, ast.stmt | ast.expr))

    @cached_property
    def _lines(self) -> list[str]:
        """A text that was pasted from a page may have no-break spaces."""
        return re.split(r"\r\n?|\n", self.text.removeprefix("\ufeff").replace("\xa0", " "))

    @cached_property
    def _indent(self) -> int:
        """That all its lines share."""
        dedented = textwrap.dedent("\n".join(self._lines)).split("\n")
        return next((len(old) - len(new) for old, new in zip(self._lines, dedented, strict=True) if new), 0)

    def _place(self, line: int, column: int) -> str:
        return f"{self.name}, line {line}, column {column + 1}"

    def _error(self, line: int, column: int, what: str) -> InputError:
        return InputError(f"{self._place(line, column)}: {what}")
