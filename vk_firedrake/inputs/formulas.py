"""Formulas in x and y as people type them, parsed against an allow-list and never run as code."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .operations import COMPARISONS, CONSTANTS, FUNCTIONS, VARIABLES, Operation, both, choose, either, negation

MAX_LENGTH = 10_000
MAX_DEPTH = 40

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)
      | (?P<name>(?:(?:np|numpy|math|ufl)\.)?[A-Za-z_][A-Za-z_0-9]*|[πθ])
      | (?P<superscript>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
      | (?P<symbol>\*\*|[<>=!~]=|<>|&&|\|\||\.[*/^]|[^\s\u200b\ufeff])""",
    re.VERBOSE,
)
_PLAIN = str.maketrans("−–×·⋅∗÷⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--****/-0123456789")
_SPELLINGS = {
    "**": "^", ".^": "^", ".*": "*", "./": "/", "≤": "<=", "≥": ">=", "≠": "!=", "<>": "!=", "~=": "!=",
    "&&": "and", "&": "and", "||": "or", "|": "or", "π": "pi", "θ": "theta",
}  # fmt: skip
_KEYWORDS = ("and", "or", "not", "else")
_HINTS = {
    ",": "Write decimals with a point, as in 0.5; commas only separate a function's arguments.",
    "=": "Give only the right-hand side of an equation, and write == to compare.",
    "|": "Write abs(x) for an absolute value.",
    "√": "Write sqrt(x) for a square root.",
    "%": "Write mod(a, b) for a remainder.",
    ")": "Check that the brackets pair up and that each operator has its operands.",
    **dict.fromkeys("[]{}", "Use round brackets, and x and y for the coordinates."),
    **dict.fromkeys("'\"‘’“”", "Leave the quotation marks out."),
}

# A postfix program, so that a long sum needs no recursion: a number, a variable, or an operation and arity.
_Step = float | str | tuple[Operation, int]


@dataclass(frozen=True)
class Formula:
    """A function of x and y, from :func:`parse_formula`.

    Attributes
    ----------
    text : str
        The formula as it was typed.
    """

    text: str
    _program: tuple[_Step, ...] = field(repr=False, compare=False)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """Return the values at some points; where it is undefined they are NaN or infinite."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._program:
                if isinstance(step, tuple):
                    operation, arity = step
                    stack[-arity:] = [operation(*stack[-arity:])]
                else:
                    stack.append(VARIABLES[step](x, y) if isinstance(step, str) else step)
        return np.array(np.broadcast_to(stack[0], x.shape), dtype=float)

    @property
    def constant(self) -> float | None:
        """The value if the formula names no coordinate, and None if it does."""
        return None if any(isinstance(step, str) for step in self._program) else float(self(0, 0))

    def __str__(self) -> str:
        return self.text

    def __reduce__(self) -> tuple[Callable[[str], Formula], tuple[str]]:
        return parse_formula, (self.text,)


def parse_formula(text: str) -> Formula:
    """Parse a formula in x and y.

    Parameters
    ----------
    text : str
        For example ``"1 - 5*r^2 + if(x > 0, sin(pi*y), 0)"``.

    Returns
    -------
    Formula
        A callable of arrays x and y.

    Raises
    ------
    InputError
        With a caret under the first place that cannot be read.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the formula has {len(text)} characters, above the limit of {MAX_LENGTH}. "
            "Shorten it, or give the surface as a file of samples."
        )
    return Formula(text, _Parser(text).parse())


class _Token(NamedTuple):
    kind: str
    value: str
    typed: str
    start: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind, value = str(match.lastgroup), match[0].translate(_PLAIN)
        value = _SPELLINGS.get(value, value)
        if kind == "name":
            value = value.rpartition(".")[2]
            # R and E are more likely a radius and a modulus than r and e, so they stay unknown.
            value = value if value in ("R", "E") else value.lower()
            kind = "symbol" if value in _KEYWORDS else kind
        yield _Token(kind, value, match[0], match.start())
    yield _Token("end", "", "", len(text.rstrip()))


class _Parser:
    """Recursive descent, with one method for each level of precedence from the loosest to the tightest."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_tokens(text))
        self.position = 0
        self.depth = 0
        self.program: list[_Step] = []

    def parse(self) -> tuple[_Step, ...]:
        if self.next.kind == "end":
            raise InputError("the formula is empty. Give a number, or a formula such as 1 - 5*r^2.")
        self.conditional()
        if self.next.kind != "end":
            self.unexpected("an operator")
        return tuple(self.program)

    def conditional(self) -> None:
        self.disjunction()
        if self.take("if"):
            self.nested(self.disjunction)
            self.expect("else")
            self.nested(self.conditional)
            self.program.append((lambda a, condition, b: choose(condition, a, b), 3))
        elif self.take("?"):
            self.nested(self.conditional)
            self.expect(":")
            self.nested(self.conditional)
            self.program.append((choose, 3))

    def disjunction(self) -> None:
        self.left_to_right(self.conjunction, {"or": either})

    def conjunction(self) -> None:
        self.left_to_right(self.comparison, {"and": both})

    def comparison(self) -> None:
        if self.take("not"):
            self.nested(self.comparison)
            self.program.append((negation, 1))
            return
        self.sum()
        tests = []
        while symbol := self.take(*COMPARISONS):
            tests.append(COMPARISONS[symbol])
            self.sum()

        def chain(*terms: Any) -> Any:
            result = 1.0
            for test, a, b in zip(tests, terms, terms[1:], strict=False):
                result = both(result, test(a, b))
            return result

        if tests:
            self.program.append((chain, len(tests) + 1))

    def sum(self) -> None:
        self.left_to_right(self.product, {"+": np.add, "-": np.subtract})

    def product(self) -> None:
        self.left_to_right(self.power, {"*": np.multiply, "/": np.divide})

    def power(self) -> None:
        if sign := self.take("+", "-"):
            self.nested(self.power)
            self.program.append((np.negative if sign == "-" else np.positive, 1))
            return
        self.atom()
        if self.next.kind == "superscript":
            self.number()
            self.program.append((np.power, 2))
        elif self.take("^"):
            self.nested(self.power)
            self.program.append((np.power, 2))

    def atom(self) -> None:
        token = self.next
        if token.kind == "number":
            self.number()
        elif self.take("("):
            self.nested(self.conditional)
            self.close(token)
        elif token.kind != "name":
            self.unexpected("a number, a name or '('")
        elif self.take(*VARIABLES):
            self.program.append(token.value)
        elif self.take(*CONSTANTS):
            self.program.append(CONSTANTS[token.value])
        elif self.take(*FUNCTIONS):
            self.call(token)
        else:
            self.fail(token, f"unknown name '{token.typed[:40]}'", _suggestion(token.value.lower()))

    def number(self) -> None:
        value = float(self.next.value)
        if math.isinf(value):
            self.fail(self.next, "a number too large to store", "Keep numbers below 1e308.")
        self.program.append(value)
        self.position += 1

    def call(self, name: _Token) -> None:
        operation, arity = FUNCTIONS[name.value]
        bracket = self.next
        if not self.take("("):
            self.fail(bracket, f"no '(' after {name.typed}", f"Write {name.typed}(...), and powers after it.")
        count = 0
        while count == 0 or self.take(","):
            self.nested(self.conditional)
            count += 1
        self.close(bracket)
        if count != (arity or max(count, 2)):
            hint = "Separate arguments with commas, and write decimals with a point."
            if arity == 3:
                hint = f"Write {name.typed}(condition, value if true, value if false)."
            wanted = "1 argument" if arity == 1 else f"{arity or 'at least 2'} arguments"
            self.fail(name, f"{name.typed} takes {wanted} but has {count}", hint)
        self.program.append((operation, count))

    def left_to_right(self, operand: Callable[[], None], operators: dict[str, Operation]) -> None:
        operand()
        while symbol := self.take(*operators):
            operand()
            self.program.append((operators[symbol], 2))

    def nested(self, rule: Callable[[], None]) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(self.next, f"nesting deeper than {MAX_DEPTH} levels", "Use fewer brackets.")
        rule()
        self.depth -= 1

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *values: str) -> str | None:
        if (value := self.next.value) not in values:
            return None
        self.position += 1
        return value

    def expect(self, value: str) -> None:
        if not self.take(value):
            self.unexpected(f"'{value}'")

    def close(self, bracket: _Token) -> None:
        if self.next.kind == "end":
            self.fail(bracket, "a '(' that is never closed", "Add the missing ')'.")
        self.expect(")")

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.next
        if token.kind == "end":
            self.fail(token, f"expected {wanted} but found the end", "Complete the formula.")
        hint = _HINTS.get(token.typed, "The operators are + - * / ^, comparisons, and, or and not.")
        # 1/2x means different things to different people, so products are never implied.
        if (token.kind in ("number", "name") or token.value == "(") and wanted in ("an operator", "')'"):
            hint = f"To multiply, write * between them: {self.tokens[self.position - 1].typed}*{token.typed}"
        self.fail(token, f"expected {wanted} but found {token.typed[:40]!r}", hint)

    def fail(self, token: _Token, cause: str, hint: str) -> NoReturn:
        first, last = max(token.start - 50, 0), token.start + 30
        before = "..." * (first > 0) + self.text[first : token.start]
        line = before + self.text[token.start : last] + "..." * (last < len(self.text))
        line = "".join(character if character.isprintable() else " " for character in line)
        raise InputError(
            f"cannot read the formula at character {token.start + 1}: {cause}.\n"
            f"    {line}\n    {' ' * len(before)}^\n{hint}"
        )


def _suggestion(name: str) -> str:
    if re.fullmatch("[xyr]{2,4}", name):
        return f"Did you mean {'*'.join(name)}?"
    if re.fullmatch("[xyr][2-9]", name):
        return f"Did you mean {'^'.join(name)}?"
    if close := difflib.get_close_matches(name, [*VARIABLES, *CONSTANTS, *FUNCTIONS], n=1):
        return f"Did you mean {close[0]}?"
    return "Use numbers, x, y, r, theta, pi, e, and functions such as sin, exp, sqrt, abs, min, max and if."
