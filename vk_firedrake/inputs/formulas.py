"""Formulas in x and y as people type them, parsed against an allow-list and never run as code."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .operations import (
    COMPARISONS,
    CONSTANTS,
    FUNCTIONS,
    VARIABLES,
    Operation,
    both,
    branches_of,
    choose,
    either,
    negation,
    powers_of,
)
from .units import DIGITS_IN_NAME, DIMENSIONS, NONE, Powers, parse_unit

# A longer formula is slow to evaluate, and is better given as samples.
MAX_LENGTH = 10_000
# The parser is recursive, and must stay within Python's limit on that.
MAX_DEPTH = 40

_KEYWORDS = ("and", "or", "not", "else")
_NAMES = (*CONSTANTS, *FUNCTIONS, *_KEYWORDS, "np", "numpy", "math", "ufl")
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


class Language(NamedTuple):
    """The variables that a formula may name, with their dimensions, and an ``example`` with units."""

    dimensions: Mapping[str, str]
    example: str

    @property
    def reserved(self) -> str:
        """A pattern for the names that formulas have a use for."""
        return "|".join([*self.dimensions, *_NAMES])

    @property
    def unit(self) -> re.Pattern:
        """A unit follows its number directly, and is none of those names."""
        name = rf"""(?!(?i:{self.reserved})(?![A-Za-z_]))(?:°?[A-Za-zµμÅ_]+{DIGITS_IN_NAME}|°)
            (?:(?:\^|\*\*)-?[0-9](?![0-9.])|[23](?![0-9.])|⁻?[¹²³⁴])?"""
        factor = rf"(?:{name}|\(\s*{name}(?:\s*[*/·]\s*{name})+\s*\))"
        return re.compile(rf"\s*/?\s*{factor}(?:\s*[*/·]\s*{factor})*", re.VERBOSE)


OF_PLACE = Language(
    dict.fromkeys(VARIABLES, "length") | {"theta": "none"}, "0.2mm*(1 - (r/150mm)^2); x, y and r are lengths"
)
OF_TIME = Language({"t": "time"}, "sin(2*pi*5kHz*t)*(t < 1ms); t is a time")


class _Token(NamedTuple):
    kind: str
    value: str
    typed: str
    start: int


class _Number(NamedTuple):
    value: float
    powers: Powers = NONE


class _Call(NamedTuple):
    operation: Operation
    arity: int
    name: str
    token: _Token
    # The symbols between the terms of a comparison.
    comparisons: tuple[str, ...] = ()


# A postfix program, so that a long sum needs no recursion: a number, a variable, or a call.
_Step = _Number | str | _Call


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
    _language: Language = field(default=OF_PLACE, repr=False, compare=False)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """Return the values at some points; where it is undefined they are NaN or infinite."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._program:
                if isinstance(step, _Call):
                    stack[-step.arity :] = [step.operation(*stack[-step.arity :])]
                else:
                    stack.append(VARIABLES[step](x, y) if isinstance(step, str) else step.value)
        return np.array(np.broadcast_to(stack[0], x.shape), dtype=float)

    def at_times(self, t: NDArray) -> tuple[NDArray[np.float64], list[NDArray]]:
        """Return the values of a formula in t, and the branch that each operation with a corner takes."""
        stack: list[Any] = []
        branches: list[NDArray] = []
        with np.errstate(all="ignore"):
            for step in self._program:
                if isinstance(step, _Call):
                    branches += branches_of(step.name, stack[-step.arity :])
                    stack[-step.arity :] = [step.operation(*stack[-step.arity :])]
                else:
                    stack.append(t if isinstance(step, str) else step.value)
        return np.broadcast_to(stack[0], t.shape).astype(float), [each for each in branches if np.ndim(each)]

    def built(self, variables: Mapping[str, Any], call: Callable[[str, tuple[str, ...], list], Any]) -> Any:
        """Return the formula in other objects. ``call`` takes an operation's name, any comparisons and the operands."""
        stack: list[Any] = []
        for step in self._program:
            if isinstance(step, _Call):
                operands = stack[-step.arity :]
                is_number = all(isinstance(each, float) for each in operands)
                result = float(step.operation(*operands)) if is_number else call(step.name, step.comparisons, operands)
                stack[-step.arity :] = [result]
            else:
                stack.append(variables[step] if isinstance(step, str) else float(step.value))
        return stack[0]

    @property
    def constant(self) -> float | None:
        """The value if the formula names no coordinate, and None if it does."""
        return None if any(isinstance(step, str) for step in self._program) else float(self(0, 0))

    @property
    def has_units(self) -> bool:
        """Whether a number in it has a dimension. Then x and y are in metres, and its values in SI."""
        return any(isinstance(step, _Number) and step.powers != NONE for step in self._program)

    def powers(self) -> Powers | None:
        """Return its dimension if x, y and r are lengths, or None for a zero, which has any.

        Raises
        ------
        InputError
            With a caret under the first operation whose operands' dimensions do not fit.
        """
        # Each entry is a dimension and, as exponents need one, a value that is NaN unless it is constant.
        stack: list[tuple[Powers | None, float]] = []
        for step in self._program:
            if isinstance(step, str):
                stack.append((DIMENSIONS[self._language.dimensions[step]].powers, math.nan))
            elif isinstance(step, _Number):
                stack.append((None if step == (0, NONE) else step.powers, step.value))
            else:
                operands, values = zip(*stack[-step.arity :], strict=True)
                try:
                    powers = powers_of(step.name, operands, values[-1])
                except ValueError as error:
                    hint = f"Give each number its unit, as in {self._language.example}."
                    _fail(self.text, step.token, f"{step.token.typed!r} {error}", hint)
                with np.errstate(all="ignore"):
                    value = math.nan if np.isnan(values).any() else float(step.operation(*values))
                stack[-step.arity :] = [(powers, value)]
        return stack[0][0]

    def __str__(self) -> str:
        return self.text

    def __reduce__(self) -> tuple[Callable[..., Formula], tuple]:
        return parse_formula, (self.text, self._language)


def parse_formula(text: str, language: Language = OF_PLACE) -> Formula:
    """Parse a formula in x and y, or in the variables of another language.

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
    return Formula(text, _Parser(text, language).parse(), language)


def _tokens(text: str, units: re.Pattern) -> Iterator[_Token]:
    position = 0
    while match := _TOKEN.search(text, position):
        position = match.end()
        kind, value = str(match.lastgroup), match[0].translate(_PLAIN)
        value = _SPELLINGS.get(value, value)
        if kind == "name":
            value = value.rpartition(".")[2]
            # R and E are more likely a radius and a modulus than r and e, so they stay unknown.
            value = value if value in ("R", "E") else value.lower()
            kind = "symbol" if value in _KEYWORDS else kind
        yield _Token(kind, value, match[0], match.start())
        if kind == "number" and (unit := units.match(text, position)) and parse_unit(unit[0]):
            yield _Token("unit", unit[0], unit[0], position)
            position = unit.end()
    yield _Token("end", "", "", len(text.rstrip()))


class _Parser:
    """Recursive descent, with one method for each level of precedence from the loosest to the tightest."""

    def __init__(self, text: str, language: Language) -> None:
        self.text, self.language = text, language
        self.tokens = list(_tokens(text, language.unit))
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
        token = self.next
        if self.take("if"):
            self.nested(self.disjunction)
            self.expect("else")
            self.nested(self.conditional)
            self.program.append(_Call(lambda a, condition, b: choose(condition, a, b), 3, "else", token))
        elif self.take("?"):
            self.nested(self.conditional)
            self.expect(":")
            self.nested(self.conditional)
            self.program.append(_Call(choose, 3, "if", token))

    def disjunction(self) -> None:
        self.left_to_right(self.conjunction, {"or": either})

    def conjunction(self) -> None:
        self.left_to_right(self.comparison, {"and": both})

    def comparison(self) -> None:
        token = self.next
        if self.take("not"):
            self.nested(self.comparison)
            self.program.append(_Call(negation, 1, "not", token))
            return
        self.sum()
        token, symbols = self.next, []
        while symbol := self.take(*COMPARISONS):
            symbols.append(symbol)
            self.sum()

        def chain(*terms: Any) -> Any:
            result = 1.0
            for symbol, a, b in zip(symbols, terms, terms[1:], strict=False):
                result = both(result, COMPARISONS[symbol](a, b))
            return result

        if symbols:
            self.program.append(_Call(chain, len(symbols) + 1, "<", token, tuple(symbols)))

    def sum(self) -> None:
        self.left_to_right(self.product, {"+": np.add, "-": np.subtract})

    def product(self) -> None:
        self.left_to_right(self.power, {"*": np.multiply, "/": np.divide})

    def power(self) -> None:
        token = self.next
        if sign := self.take("+", "-"):
            self.nested(self.power)
            self.program.append(_Call(np.negative if sign == "-" else np.positive, 1, sign, token))
            return
        self.atom()
        token = self.next
        if token.kind == "superscript":
            self.number()
            self.program.append(_Call(np.power, 2, "pow", token))
        elif self.take("^"):
            self.nested(self.power)
            self.program.append(_Call(np.power, 2, "pow", token))

    def atom(self) -> None:
        token = self.next
        if token.kind == "number":
            self.number()
        elif self.take("("):
            self.nested(self.conditional)
            self.close(token)
        elif token.kind != "name":
            self.unexpected("a number, a name or '('")
        elif self.take(*self.language.dimensions):
            self.program.append(token.value)
        elif self.take(*CONSTANTS):
            self.program.append(_Number(CONSTANTS[token.value]))
        elif self.take(*FUNCTIONS):
            self.call(token)
        else:
            _fail(
                self.text, token, f"unknown name '{token.typed[:40]}'", _suggestion(token.value.lower(), self.language)
            )

    def number(self) -> None:
        value = float(self.next.value)
        if math.isinf(value):
            _fail(self.text, self.next, "a number too large to store", "Keep numbers below 1e308.")
        self.position += 1
        if self.next.kind == "unit" and (unit := parse_unit(self.next.value)):
            self.program.append(_Number(float(f"{value * unit.factor:.15g}"), unit.powers))
            self.position += 1
        else:
            self.program.append(_Number(value))

    def call(self, name: _Token) -> None:
        operation, arity = FUNCTIONS[name.value]
        bracket = self.next
        if not self.take("("):
            _fail(self.text, bracket, f"no '(' after {name.typed}", f"Write {name.typed}(...), and powers after it.")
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
            _fail(self.text, name, f"{name.typed} takes {wanted} but has {count}", hint)
        self.program.append(_Call(operation, count, name.value, name))

    def left_to_right(self, operand: Callable[[], None], operators: dict[str, Operation]) -> None:
        operand()
        while symbol := self.take(*operators):
            token = self.tokens[self.position - 1]
            operand()
            self.program.append(_Call(operators[symbol], 2, symbol, token))

    def nested(self, rule: Callable[[], None]) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            _fail(self.text, self.next, f"nesting deeper than {MAX_DEPTH} levels", "Use fewer brackets.")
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
            _fail(self.text, bracket, "a '(' that is never closed", "Add the missing ')'.")
        self.expect(")")

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.next
        if token.kind == "end":
            _fail(self.text, token, f"expected {wanted} but found the end", "Complete the formula.")
        hint = _HINTS.get(token.typed, "The operators are + - * / ^, comparisons, and, or and not.")
        # 1/2x means different things to different people, so products are never implied.
        if (token.kind in ("number", "name") or token.value == "(") and wanted in ("an operator", "')'"):
            hint = f"To multiply, write * between them: {self.tokens[self.position - 1].typed}*{token.typed}"
            if token.kind == "name" and not re.fullmatch(self.language.reserved, token.value):
                hint += ". A unit follows its number directly, as in 2mm or 5kPa; capitals matter."
        _fail(self.text, token, f"expected {wanted} but found {token.typed[:40]!r}", hint)


def _fail(text: str, token: _Token, cause: str, hint: str) -> NoReturn:
    first, last = max(token.start - 50, 0), token.start + 30
    before = "..." * (first > 0) + text[first : token.start]
    line = before + text[token.start : last] + "..." * (last < len(text))
    line = "".join(character if character.isprintable() else " " for character in line)
    raise InputError(
        f"cannot read the formula at character {token.start + 1}: {cause}.\n"
        f"    {line}\n    {' ' * len(before)}^\n{hint}"
    )


def _suggestion(name: str, language: Language) -> str:
    if re.fullmatch("[nuc]?m|mm|[kmg]?pa", name):
        return "A unit follows its number directly, as in 2mm*(1 + x/5mm)."
    if re.fullmatch("[xyr]{2,4}", name):
        return f"Did you mean {'*'.join(name)}?"
    if re.fullmatch("[xyr][2-9]", name):
        return f"Did you mean {'^'.join(name)}?"
    if close := difflib.get_close_matches(name, [*language.dimensions, *CONSTANTS, *FUNCTIONS], n=1):
        return f"Did you mean {close[0]}?"
    variables = ", ".join(language.dimensions)
    return f"Use numbers, {variables}, pi, e, and functions such as sin, exp, sqrt, abs, min, max and if."
