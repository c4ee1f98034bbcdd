"""Where the headers and the rows of a table of measurements are."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from ...errors import InputError, warn
from .cells import COMMENT, DELIMITERS, SUMMARY, as_number, is_aside, numeric, split, trimmed
from .curve_labels import (
    DimensionOf,
    Meaning,
    are_different,
    is_of,
    is_unit,
    joined,
    meaning_of,
    spelled_unit,
    unit_in,
    without_unit,
)
from .labels import BRACKETS, bare
from .source import Source, position

# The first header is looked for in so many lines.
_LINES, _LONGEST_HEADER = 200, 5000
# It may stand so many lines below a row of units that has its own label, such as "Y_Unit_Label".
_PREAMBLE = 12
_STARTS_AS_NUMBER = re.compile(r"[\s'\"]*[-+.]*(?!10\s*\^)\d(?!/)")
_NOTES = re.compile(r"(?i)\W*(comment|note|remark)s?\W*")
_STATISTIC = re.compile(r"(?i)\W*(standard dev|coefficient of var|variance|maximum|minimum|sd\b)\D*")


class Row(NamedTuple):
    """A line's number, counted from 1, and its cells."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Header:
    """The index of a header's ``line``, which is -1 if there is none, and what its ``labels`` mean, by position."""

    line: int
    delimiter: str | None
    labels: list[str]
    meanings: dict[int, Meaning]
    is_comment: bool = False


class Block(NamedTuple):
    """A header with all its units, and the rows below it. Lines that are ``left_out`` each have a reason."""

    header: Header
    rows: list[Row]
    left_out: dict[int, str]


class Layout:
    """Finds the header, which is the line that names the most known columns, and any further ones below it."""

    def __init__(self, source: Source, lines: list[str], dimension_of: DimensionOf) -> None:
        self._source, self._lines, self._dimension_of = source, lines, dimension_of

    def blocks(self) -> list[Block]:
        """Return each header with its rows, or raise an InputError."""
        headers = [self._first_header()]
        for index in range(headers[0].line + 1, len(self._lines)):
            if header := self._further_header(index, headers[0]):
                headers.append(header)
        ends = [*(header.line for header in headers[1:]), len(self._lines)]
        return [self._block(header, end) for header, end in zip(headers, ends, strict=True)]

    def _first_header(self) -> Header:
        candidates = [header for index in range(min(len(self._lines), _LINES)) for header in self._headers_at(index)]
        fitting = [each for each in (*candidates, *self._unlabelled()) if self._fits(each)]
        # A title such as "load against deflection" gives way to a line below it that is divided as the rows are.
        divided = {
            (self._first_row(each), each.line) for each in fitting if self._is_divided(each) and _has_names(each)
        }
        fitting = [
            each
            for each in fitting
            if self._is_divided(each)
            or not any(row == self._first_row(each) and line > each.line for row, line in divided)
        ]
        best = max(fitting, key=self._merit, default=None)
        if best is None or self._named_by_labels(best) < 2:
            # Its rows may have a fault, which is then named.
            unfit = [each for each in candidates if self._is_divided(each) and self._named_by_labels(each) >= 2]
            best = max(unfit, key=self._named_by_labels, default=best)
        names = {each.name for each in best.meanings.values()} if best else set()
        if best and len(best.meanings) >= 2 and self._source.named.keys() <= names:
            return best
        raise self._not_understood(best)

    def _merit(self, header: Header) -> tuple:
        """The first of the fullest tables counts. Of two lines above it that serve as well, the upper is a title."""
        known, rows = self._named_by_labels(header), list(islice(self._numbers_below(header.line, header.delimiter), 2))
        is_table = known >= 2 or len(rows) == 1 or not "".join(self._lines[rows[0].line : rows[1].line - 1]).strip()
        fullness = known if known >= 2 else 0
        return (
            known >= 2,
            is_table,
            fullness,
            -rows[0].line,
            _has_names(header),
            known,
            self._is_divided(header),
            header.line,
        )

    def _named_by_labels(self, header: Header) -> int:
        """Return how many names a line gives by itself. A number would name a column on any line."""
        return len({each.name for each in self._meanings(header.labels, by_number=False).values()})

    def _is_divided(self, header: Header) -> bool:
        """Return whether a header has the delimiter of its rows, other than white space."""
        line, delimiter = self._lines[header.line], header.delimiter
        return header.line >= 0 and delimiter is not None and len(split(line, delimiter)) >= len(header.labels)

    def _first_row(self, header: Header) -> int:
        return next(self._numbers_below(header.line, header.delimiter)).line

    def _fits(self, header: Header) -> bool:
        """Return whether the first row of numbers below a header has its columns."""
        row, width = next(self._numbers_below(header.line, header.delimiter), None), len(header.labels)
        if row is None or not (len(trimmed(row.cells)) <= width <= len(row.cells) + 1 or is_aside(row.cells[width:])):
            return False
        # A time may be the clock's, and is then not used.
        columns = [index for index, meaning in header.meanings.items() if meaning.name != "time"]
        known = [row.cells[index] if index < len(row.cells) else "?!" for index in columns]
        return all(as_number(cell) is not None or not cell.strip() for cell in known)

    def _not_understood(self, header: Header | None) -> InputError:
        source = self._source
        if header is None:
            found = "It has no line of labels above rows of numbers"
        elif header.line < 0:
            found = f"Its {len(header.labels)} columns have no labels"
        else:
            labels = (f"{number}: {label.strip()[:40]!r}" for number, label in enumerate(header.labels[:20], 1))
            found = f"Line {header.line + 1} has the labels {', '.join(labels)}"
        known = {each.name for each in header.meanings.values()} if header else set()
        missing = [f"{name}={label}" for name, label in source.named.items() if name not in known]
        cause = f"no one column for {missing[0]}" if missing else "no header that names a setting and a result"
        example = replace(source, named={}).hint(load="1", deflection="2 (um)")
        return InputError(
            f"{source} has {cause}. {found}. Name the columns by label or by number, with any unit that they lack, "
            f"as in {example}."
        )

    def _headers_at(self, index: int) -> Iterator[Header]:
        """Yield each way to read a line as a header, the likeliest first."""
        line = self._lines[index]
        if len(line) < _LONGEST_HEADER and re.search(r"[^\W\d_]", line) and not _STARTS_AS_NUMBER.match(line):
            for delimiter, labels in (each for each in _splittings(line) if len(numeric(split(line, each[0]))) < 2):
                labels = ["#", *labels] if self._counts_rows(index, delimiter, labels) else labels
                yield Header(index, delimiter, labels, self._meanings(labels), bool(COMMENT.match(line)))

    def _unlabelled(self) -> Iterator[Header]:
        first = next((line for line in self._lines if line.strip() and not COMMENT.match(line)), "")
        for delimiter in DELIMITERS:
            if len(numeric(cells := trimmed(split(first, delimiter)))) == len(cells) > 1:
                yield Header(-1, delimiter, [""] * len(cells), self._meanings([""] * len(cells)))

    def _further_header(self, index: int, first: Header) -> Header | None:
        line = self._lines[index]
        if len(numeric(split(line, first.delimiter))) >= 2:
            return None
        if first.line >= 0 and line.strip() == self._lines[first.line].strip():
            return replace(first, line=index)
        for each in (each for each in self._headers_at(index) if each.delimiter == first.delimiter):
            is_alike = _first_words(each) == _first_words(first)
            if (is_alike or self._named_by_labels(each) >= 2) and self._is_divided(each) == self._is_divided(first):
                return each if is_alike or self._fits(each) else None
        return None

    def _counts_rows(self, index: int, delimiter: str | None, labels: list[str]) -> bool:
        """Return whether a line's "#" is the label of a column that numbers the rows, and not a comment's mark."""
        if not re.match(rf"\s*#\s*{re.escape(delimiter or ' ')}", self._lines[index]) or not labels[0].strip():
            return False
        rows = [row.cells for row in islice(self._numbers_below(index, delimiter), 2)]
        counts = [as_number(cells[0]) or 0 for cells in rows]
        has_room = bool(rows) and (len(rows[0]) > len(labels) or _NOTES.fullmatch(labels[-1]) is not None)
        is_shifted = has_room and len(trimmed(rows[0])) >= len(labels)
        return is_shifted and counts == [int(counts[0]) + step for step in range(len(rows))]

    def _numbers_below(self, index: int, delimiter: str | None) -> Iterator[Row]:
        lines = enumerate(self._lines[index + 1 : index + _LINES], index + 2)
        rows = (Row(number, split(line, delimiter)) for number, line in lines if not COMMENT.match(line))
        return (row for row in rows if len(numeric(row.cells)) >= 2)

    def _meanings(self, labels: list[str], by_number: bool = True) -> dict[int, Meaning]:
        """Return the columns that the user has named, and the others that have a name of ours."""
        named = {}
        for name, given in self._source.named.items():
            if by_number or not bare(given).isdigit():
                is_whole = position(given, labels) is not None
                index = position(given if is_whole else bare(given), labels, list(map(without_unit, labels)))
                if index is not None:
                    has_own = not is_whole and BRACKETS.search(given) is not None
                    named[index] = Meaning(name, unit_in(given if has_own else labels[index]), is_imposed=has_own)
        found = {i: each for i, label in enumerate(labels) if (each := meaning_of(label, self._dimension_of))}
        exact = {each.name for each in found.values() if not each.is_synonym}
        synonyms = Counter(each.name for each in found.values() if each.is_synonym)
        others = {
            index: each
            for index, each in found.items()
            if each.name not in self._source.named
            and not (each.is_synonym and (each.name in exact or synonyms[each.name] > 1))
        }
        return dict(sorted((others | named).items()))

    def _block(self, header: Header, end: int) -> Block:
        header, start = self._with_units(header, end)
        repeats = {line.strip() for line in self._lines[max(header.line, 0) : start]}
        rows = []
        for number, line in enumerate(self._lines[start:end], start + 1):
            if not re.search(r"\w", line) or line.strip() in repeats:
                continue
            if not COMMENT.match(line):
                rows.append(Row(number, split(line, header.delimiter)))
            elif sum(is_unit(each) or is_unit(unit_in(each)) for each in self._units_in(line, header)) > 1:
                raise InputError(f"{self._source}, line {number}: the units change. Repeat the header there too.")
        left_out = _labelled_rows(rows, header)
        left_out |= self._text_at_end([row for row in rows if row.line not in left_out], end < len(self._lines))
        rows = [row for row in rows if row.line not in left_out]
        for row in rows:
            self._check_width(row, header)
        return Block(header, [row for row in rows if any(row.cells[i].strip() for i in header.meanings)], left_out)

    def _text_at_end(self, rows: list[Row], header_follows: bool) -> dict[int, str]:
        """Return the lines of text after the last row. The preamble of a further header may have numbers too."""
        may_be_preamble, found = header_follows and bool(rows) and not _has_label(rows[0]), {}
        for row in reversed(rows):
            has_no_numbers = not numeric(row.cells) and not _STARTS_AS_NUMBER.match(self._lines[row.line - 1])
            if not (has_no_numbers or (may_be_preamble and _has_label(row))):
                break
            found[row.line] = "is text"
        return found

    def _check_width(self, row: Row, header: Header) -> None:
        width, (number, cells) = len(header.labels), row
        is_short = len(cells) <= max(header.meanings) if header.delimiter else len(cells) < width
        beyond = cells[width:]
        if is_short or (beyond and not is_aside(beyond)):
            raise InputError(
                f"{self._source}, line {number}: {self._lines[number - 1].strip()[:60]!r} has {len(trimmed(cells))} "
                f"values, but the header has {width}. Give every row the same columns; decimal commas need "
                "semicolons between them."
            )

    def _units_in(self, line: str, header: Header) -> list[str]:
        cells = split(line.lstrip("# "), header.delimiter)
        units = (spelled_unit("".join(cells[index : index + 1])) for index in header.meanings)
        return [unit if re.search(r"[^\W\d_]|°", unit) else "" for unit in units]

    def _with_units(self, header: Header, end: int) -> tuple[Header, int]:
        """Return a header with the units of the rows round it, and the index of its first line that has numbers."""
        own_units = (unit_in(header.labels[i]) if each.is_imposed else each.unit for i, each in header.meanings.items())
        units, start = list(own_units), end
        for index in range(header.line + 1, end):
            line = self._lines[index]
            cells, is_comment = split(line, header.delimiter), COMMENT.match(line)
            if not is_comment and any(_STARTS_AS_NUMBER.match("".join(cells[i : i + 1])) for i in header.meanings):
                start = index
                break
            words = list(filter(None, own := self._units_in(line, header)))
            # Other words in several columns may change what the numbers mean, and are refused for being no units.
            is_aligned = len(words) > 1 and header.delimiter and not (is_comment or SUMMARY.match(line))
            if words and (all(map(is_unit, words)) or is_aligned):
                units = list(map(joined, units, own))
        for line in self._lines[max(header.line - _PREAMBLE, 0) : max(header.line, 0)][::-1]:
            if 0 not in header.meanings and re.match(r"(?i)[\W_]*(?:\w_)?units?(?![a-z])", line):
                units = [own or above for own, above in zip(units, self._units_in(line, header), strict=True)]
                break
        pairs = zip(header.meanings.items(), units, strict=True)
        return replace(header, meanings={index: self._with_unit(each, unit) for (index, each), unit in pairs}), start

    def _with_unit(self, meaning: Meaning, unit: str) -> Meaning:
        """Return a meaning with the file's ``unit``, unless the user gave one. A testing machine's load is a force."""
        if meaning.is_imposed:
            if unit and are_different(unit, meaning.unit):
                warn(f"{self._source} gives the {meaning.name} in {unit}, but it is read in {meaning.unit}, as asked.")
            unit = meaning.unit
        is_force = meaning.name == "load" and is_of("force", unit) and self._dimension_of("force")
        return meaning._replace(name="force" if is_force else meaning.name, unit=unit)


def _has_names(header: Header) -> bool:
    labels = list(filter(None, map(spelled_unit, header.labels)))
    return bool(labels) and not numeric(labels) and not all(map(is_unit, labels))


def _first_words(header: Header) -> list[list[str]]:
    return [label.partition("(")[0].partition("[")[0].partition("/")[0].lower().split()[:1] for label in header.labels]


def _has_label(row: Row) -> bool:
    return bool(re.match(r"\W*[^\W\d]", row.cells[0])) and as_number(row.cells[0]) is None


def _labelled_rows(rows: list[Row], header: Header) -> dict[int, str]:
    """Return the rows of statistics, and those that have a plain word where the first rows are numbered."""
    are_numbered = 0 not in header.meanings and all(re.search(r"\d", row.cells[0]) for row in rows[:2])
    return {
        row.line: f"is labelled {row.cells[0].strip()[:30]!r}"
        for row in rows
        if SUMMARY.match(" ".join(row.cells))
        or _STATISTIC.fullmatch(row.cells[0])
        or (are_numbered and _has_label(row) and not re.search(r"\d", row.cells[0]))
    }


def _splittings(line: str) -> Iterator[tuple[str | None, list[str]]]:
    """Yield each delimiter that the rows may have with a line's labels, the likeliest first."""
    line = re.sub(r"^\s*[#%/]+\s*", "", line)
    own = [(delimiter, split(line, delimiter)) for delimiter in DELIMITERS if delimiter and delimiter in line]
    yield from own
    # A header is often typed by hand, with another delimiter than the rows.
    spaced = [re.split(r"\s{2,}|\t", line.strip()), re.split(r"(?<! in)(?<!/)\s+(?![\[(/]|in )", line.strip())]
    for labels in (*(labels for _, labels in own), *spaced, split(line, None)):
        yield from ((delimiter, labels) for delimiter in DELIMITERS if len(labels) > 1)
