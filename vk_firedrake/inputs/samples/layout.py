"""Where a table's rows start in a text, and what stands above them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ...errors import InputError
from .cells import COMMENT, DELIMITERS, SUMMARY, is_aside, numeric, split, trimmed
from .labels import as_unit, axes, axis, is_unit

# Only so much of a file is looked at to find its layout, which keeps that quick for a large one.
_LINES, _CHARACTERS = 500, 200_000
# A longer line is taken for data, which spares the search for labels in it.
_LONGEST_HEADER = 5000


@dataclass(frozen=True)
class Layout:
    """How a text is laid out. Lines are counted from 0.

    Attributes
    ----------
    start, stop : int
        The lines that hold the rows.
    typical : int
        A line that has the cells that most rows have.
    header, units : list of str
        The columns' labels and the row of units below them; either may be empty.
    header_line : int or None
        Where the labels are.
    """

    lines: list[str]
    delimiter: str | None
    start: int
    stop: int
    typical: int
    header: list[str]
    units: list[str]
    header_line: int | None

    @property
    def cells(self) -> list[str]:
        """Those of the typical row."""
        return trimmed(split(self.lines[self.typical], self.delimiter))

    @property
    def names_axes(self) -> bool:
        """Whether the header says which columns are x and y."""
        return _names_axes(self.header)

    def whole_label(self, column: int) -> str:
        """Return a column's label, with what stands under it in a header of several rows, but for the row of units."""
        parts = self.header[column : column + 1]
        first = self.start if self.header_line is None else self.header_line + 1
        for line in self.lines[first : self.start]:
            cells = split(line, self.delimiter)
            is_aligned = len(cells) >= len(self.cells) if self.delimiter else len(cells) == len(self.cells)
            is_remark = COMMENT.match(line) or SUMMARY.match(line)
            if is_aligned and not is_remark and [as_unit(cells[column])] != self.units[column : column + 1]:
                parts.append(cells[column])
        return " ".join(parts)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line, counted from 1, and its cells."""
        repeats = {line.strip() for line in self.lines[self.header_line or 0 : self.start] if self.header}
        repeats = {line for line in repeats if not numeric(split(line, self.delimiter))}
        for number, line in enumerate(self.lines[self.start : self.stop], self.start + 1):
            if line and not COMMENT.match(line) and not (repeats and line.strip() in repeats):
                yield number, split(line, self.delimiter)


def find_layout(lines: list[str], name: object) -> Layout:
    """Find the delimiter, the rows and the header."""
    delimiter, sample = _find_delimiter(lines, name)
    rows = [(len(cells), numeric(cells)) for cells in sample]
    width, pattern = Counter(rows).most_common(1)[0][0]
    return _Finder(lines, delimiter, width, pattern).layout()


def _find_delimiter(lines: list[str], name: object) -> tuple[str | None, list[list[str]]]:
    """Return the delimiter that gives most lines of numbers one width, and some lines that it splits."""
    # The head of a disc's matrix may be all but empty, so look throughout.
    count = int(min(_LINES, max(25, _CHARACTERS * len(lines) / (1 + sum(map(len, lines))))))
    some = lines[:count] + lines[count :: 1 + len(lines) // count]
    best: tuple[int, str | None, list[list[str]]] = (0, None, [])
    for delimiter in DELIMITERS:
        rows = [split(line, delimiter) for line in some if not (COMMENT.match(line) or SUMMARY.match(line))]
        rows = [cells for cells in rows if len(numeric(cells)) >= 3]
        votes = max(Counter(map(len, rows)).values(), default=0)
        if votes > best[0]:
            best = (votes, delimiter, rows)
    if not best[0]:
        for number, line in enumerate(lines[:_LINES], 1):
            if grouped := re.search(r'(?<![^";\t ])[-+]?\d{1,3}(,\d{3})+\.\d+|\d(\.\d{3})+,\d+(?![^";\t ])', line):
                raise InputError(f"{name}, line {number}: {grouped[0]!r} has a thousands separator. Save it without.")
        filled = [(n, line) for n, line in enumerate(lines[:_LINES], 1) if line.strip()][:2]
        seen = f"; line {filled[-1][0]} is {filled[-1][1][:60]!r}" if filled else ""
        raise InputError(
            f"{name} has no row of three numbers{seen}. "
            "Put x, y and z on each line, separated by commas, semicolons, tabs or spaces."
        )
    return best[1:]


def _names_axes(labels: list[str]) -> bool:
    return {"x", "y"} <= set(axes(labels))


@dataclass(frozen=True)
class _Finder:
    """Judges lines by the width of most rows, and by which of their cells are numbers."""

    lines: list[str]
    delimiter: str | None
    width: int
    pattern: tuple[int, ...]

    def layout(self) -> Layout:
        typical = self.next_row(0)
        header_line, header = self.header_above(typical)
        if not _names_axes(header) and (below := self.after_summary(typical)):
            typical = below
            header_line, header = self.header_above(typical)
        # A damaged first row is a row, so that it is refused rather than skipped.
        start = typical
        for index in reversed(range(0 if header_line is None else header_line + 1, typical)):
            if self.is_row(index, least=1 if header else 2):
                start = index
            elif self.is_text(index) and not header:
                break
        units = next(filter(None, (self.units(index, header_line) for index in self.above(start))), [])
        stop = len(self.lines)
        while not numeric(self.cells(stop - 1)):
            stop -= 1
        return Layout(self.lines, self.delimiter, start, stop, self.next_row(typical, True), header, units, header_line)

    def cells(self, index: int) -> list[str]:
        line = self.lines[index]
        return [] if COMMENT.match(line) or SUMMARY.match(line) else split(line, self.delimiter)

    def is_row(self, index: int, least: int = 3) -> bool:
        """Return whether a line is as wide as a row, and has so many numbers or nothing else."""
        cells = self.cells(index)
        found, filled = numeric(cells), sum(1 for cell in cells if cell.strip())
        end = self.pattern[-1] + 1
        if found == self.pattern or (found[: len(self.pattern)] == self.pattern and is_aside(cells[end:])):
            return True
        # A row of units may have a dash for none.
        if not self.pattern[-1] < len(cells) or len(trimmed(cells)) > self.width or sum(map(is_unit, cells[:20])) > 1:
            return False
        return 0 < len(found) == filled or (len(found) >= least and (least == 1 or 2 * len(found) >= filled))

    def is_text(self, index: int) -> bool:
        cells = self.cells(index)
        return not numeric(cells) and any(cell.strip() for cell in cells)

    def next_row(self, first: int, exact: bool = False) -> int:
        """Return the first line from here that has numbers where most rows have, or is any full row."""
        for index in range(first, len(self.lines)):
            found = numeric(self.cells(index))
            if found == self.pattern or (not exact and len(found) >= 3 and self.is_row(index)):
                return index
        return first

    def above(self, index: int) -> list[int]:
        """Return the lines that are neither empty nor rows, from the nearest upwards."""
        lines = (i for i in reversed(range(min(index, 2 * _LINES))) if len(self.lines[i]) < _LONGEST_HEADER)
        return [i for i in lines if re.search(r"[^\W\d_]", self.lines[i]) and not self.is_row(i, 2)]

    def labels(self, index: int) -> Iterator[list[str]]:
        """Yield the ways to split a line into one label for each column, the likeliest first."""
        line = re.sub(r"^(?:[#%/]+\s*\w+:|\s*(?i:columns|fields|variables)\s*[:=])\s", "", self.lines[index])
        line = line.lstrip("#%/")
        needed = self.pattern[-1] + 1
        if self.delimiter:
            labels = trimmed(split(line, self.delimiter))
            if len(labels) >= needed and all(labels[i].strip() for i in self.pattern[1:]):
                yield labels
        # A header is often typed by hand, with another delimiter than the data.
        others = [trimmed(split(line, other)) for other in DELIMITERS if other]
        others += [split(re.sub(r"\s+(?=[\[(])", "", line), None), re.split(r"\s{2,}|\t", line.strip())]
        others.append(re.split(r"(?<! in)(?<![/@])\s+(?![\[(/@]|in )", line.strip()))
        yield from (labels for labels in others if len(labels) in (needed, self.width))

    def header_above(self, typical: int) -> tuple[int | None, list[str]]:
        """Return the nearest line that names x and y, or else the last line of text if it has a label a column."""
        above = self.above(typical)
        for index in above:
            for labels in self.labels(index):
                if _names_axes(labels):
                    return index, labels
        for index in [index for index in above if not self.units(index, None)][:1]:
            for labels in self.labels(index):
                if not numeric(labels) and not any(label.strip().endswith((":", "=")) for label in labels):
                    return index, labels
        return None, []

    def after_summary(self, typical: int) -> int | None:
        """Return the first row of the table proper, if a few rows of numbers stand above its title or header."""
        seen = 0
        for index in range(typical, min(typical + 50, len(self.lines))):
            if self.is_row(index):
                seen += 1
            elif len(self.lines[index]) < _LONGEST_HEADER and (
                any(map(_names_axes, self.labels(index))) or (self.is_text(index) and seen <= 3 and typical > 0)
            ):
                below = (i for i in range(index, min(index + 200, len(self.lines))) if self.is_row(i))
                return self.next_row(index) if sum(1 for _ in below) > seen else None
        return None

    def units(self, index: int, header_line: int | None) -> list[str]:
        """Return a line's cells if it is a row of units."""
        if header_line is not None and index <= header_line:
            return []
        own = [split(self.lines[index].lstrip("#%/"), self.delimiter)] if self.delimiter else []
        for cells in (*(cells for cells in own if len(cells) > self.pattern[-1]), *self.labels(index)):
            known = sum(map(is_unit, cells))
            if known >= 2 or (known and header_line is not None and not any(map(axis, cells))):
                return list(map(as_unit, cells))
        return []
