"""The mesh in Nastran's bulk data, in small, large or free fields.

meshio ignores included files and coordinate systems, and pyNastran needs an older NumPy than Firedrake's.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from .plain import open_line
from .raw import (
    CORNERS,
    VOLUME,
    Block,
    Damage,
    Fault,
    Numbering,
    RawMesh,
    Source,
    cause_of,
    listed,
    tagged_lines,
    whole,
)

_ELEMENTS = {
    **dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"], ("triangle", 3)),
    **dict.fromkeys(["CTRIA6", "CPLSTN6", "CPLSTS6", "CTRAX6"], ("triangle", 6)),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"], ("quad", 4)),
    **dict.fromkeys(["CQUAD8", "CQUAD9", "CQUAD", "CPLSTN8", "CPLSTS8"], ("quad", 8)),
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE"], ("line", 2)),
}
_VOLUMES = ("CTETRA", "CPENTA", "CHEXA", "CPYRA", "CPYRAM")
# Other faces, and what makes or places cells.
_NOT_READ = re.compile(r"CTRI|CQUAD|CQD|CTRM|CTRP|CTRS|EGRID|GRIDG|CGEN|SEBULK|SELOC|INSTNCE|RELOC|=")
_IGNORED = re.compile(r"C(?!ORD)|RB|RROD|RSPLINE|MPC|PLOTEL")


class _Card(NamedTuple):
    """A card's name, its fields from the second on without continuation marks, and where it starts."""

    name: str
    fields: list[str]
    place: str

    def integer(self, at: int, default: int = 0) -> int:
        return int(self.fields[at] or default) if at < len(self.fields) else default

    def reals(self, start: int, count: int) -> list[float]:
        words = [*self.fields[start : start + count], *[""] * count][:count]
        # An exponent needs no letter: 1.5-3.
        return [float(re.sub(r"(?<=[\d.])(?:D|(?=[-+]))", "E", word) or 0) for word in words]


def read_nastran(source: Source) -> RawMesh:
    """Read the shells. The property numbers of bars, and the grids of SPC and SET cards, name the edges."""
    mesh = RawMesh(np.zeros((0, 3)), [])
    grids: list[tuple[int, int, list[float]]] = []
    cells: dict[tuple[str, int], list[list[int]]] = {}
    systems: dict[int, _Card] = {}
    sets: dict[str, list[range]] = {}
    ignored: set[str] = set()
    default_system = 0
    for card in _cards(source, mesh):
        try:
            if any(word.startswith(("=", "*")) for word in card.fields):
                raise Fault(f"repeats fields with = or * in {card.place}, which is not read. Write each card in full.")
            if card.name == "GRID":
                grids.append((card.integer(0), card.integer(1, -1), card.reals(2, 3)))
            elif card.name == "GRDSET":
                default_system = card.integer(1)
            elif card.name in _ELEMENTS:
                shape, size = _ELEMENTS[card.name]
                corners = [card.integer(2 + i) for i in range(CORNERS[shape])]
                # A side without a middle node is straight, which its first corner says as well.
                middles = [card.integer(2 + i) or corners[i - len(corners)] for i in range(len(corners), size)]
                if not all(corners):
                    raise Damage("it lacks a grid")
                cells.setdefault((shape, size), []).append([card.integer(1), *corners, *middles])
            elif card.name in _VOLUMES:
                return RawMesh(mesh.points, [VOLUME])
            elif card.name.startswith("CORD"):
                systems[card.integer(0)] = card
            elif members := _members(card):
                sets.setdefault(f"{card.name[:3].lower()}{card.integer(0)}", []).extend(members)
            elif _NOT_READ.match(card.name):
                raise Fault(f"has {card.name} in {card.place}, which is not read. Use GRID, CTRIA3 and CQUAD4.")
            elif _IGNORED.match(card.name):
                ignored.add(card.name)
        except Fault:
            raise
        except ValueError as error:
            raise Damage(f"{card.name} in {card.place}: {cause_of(error)}") from None
    if not grids:
        raise Damage("it has no GRID")
    numbers, frames = whole([grid[:2] for grid in grids]).T
    mesh.points = np.array([grid[2] for grid in grids])
    frames[frames < 0] = default_system
    for frame in np.unique(frames).tolist():
        mesh.points[frames == frame] = _to_basic(mesh.points[frames == frame], frame, systems)
    index = Numbering(numbers)
    for (shape, _), rows in cells.items():
        table = whole(rows)
        nodes = index(table[:, 1:])
        mesh.blocks += tagged_lines(nodes, table[:, 0]) if shape == "line" else [Block(shape, nodes)]
    for name, ranges in sets.items():
        ends = (np.searchsorted(index.known, [each.start, each.stop]) for each in ranges)
        mesh.node_sets[name] = np.concatenate([index.positions[start:stop] for start, stop in ends])
    if ignored:
        mesh.notes.append(f"has {listed(sorted(ignored))} cards, which are no part of the plate; they are ignored.")
    return mesh


def _lines(source: Source) -> Iterator[tuple[str, str]]:
    """Yield the lines without comments, with included files in place."""
    lines = enumerate(source.text().split("\n"), 1)
    where = f" of {source.path}" if len(source.chain) > 1 else ""
    for number, line in lines:
        if match := re.match(r"\s*INCLUDE\b\s*(.*)", line, re.IGNORECASE):
            name = match[1].strip()
            while name.count("'") == 1 and (more := next(lines, None)):
                name += more[1].strip()
            yield from _lines(source.include(name.split("'")[1] if "'" in name else name.partition("$")[0]))
        elif (line := line.partition("$")[0].rstrip()) and not line.startswith(("//", "#")):
            yield line.upper(), f"line {number}{where}"


def _cards(source: Source, mesh: RawMesh) -> list[_Card]:
    lines = list(_lines(source))
    begins = [i for i, (line, _) in enumerate(lines) if re.match(r"\s*BEGIN\s", line)]
    for line, place in (lines[i] for i in begins):
        if not re.fullmatch(r"\s*BEGIN\s+BULK", line):
            raise Fault(f"has {line.strip()} in {place}, which is not read. Save the plate as one bulk data section.")
    cards: list[_Card] = []
    bulk = iter(lines[begins[0] + 1 if begins else 0 :])
    for line, place in bulk:
        if line.lstrip().startswith("ENDDATA"):
            if any(rest.startswith(tuple(_ELEMENTS)) for rest, _ in bulk):
                raise Fault(f"has elements after the ENDDATA in {place}. Remove that line, or those elements.")
            return cards
        free = "," in line[:72]
        first = line.partition(",")[0].strip() if free else (line := line.expandtabs(8))[:8].strip()
        width = 16 if "*" in first else 8
        count = 64 // width
        words = line.split(",")[1:] if free else [line[at : at + width] for at in range(8, 72, width)]
        words = [word.strip() for word in words]
        if len(words) == count + 1 and not re.fullmatch(r"[-+]?[\d.][\d.ED+-]*", words[-1].removeprefix("+") or "+"):
            words.pop()  # The mark of a continuation.
        words += [""] * (-len(words) % count)
        if first[:1] in ("", "+", "*") and cards and (first or not re.match(r"\s*(GRID|C[A-Z]{3})", line)):
            cards[-1].fields.extend(words)
        elif not re.fullmatch(r"[A-Z=][A-Z\d=()]*\s*\*?", first) and re.match(r"\s*(GRID|C[TQ]|CORD)", line):
            raise Fault(f"has fields that are out of line in {place}. Give each 8 columns, or put commas between them.")
        else:
            cards.append(_Card(first.rstrip("* "), words, place))
    if begins:
        raise Damage("it has no ENDDATA")
    mesh.notes += open_line(source.text())
    mesh.open_ended = True
    return cards


def _members(card: _Card) -> list[range]:
    """Return the grids of a card that lists some."""
    if card.name == "SPC":
        words = card.fields[1:5:3]
    elif card.name == "SPC1" or (card.name == "SET3" and card.fields[1] == "GRID"):
        words = card.fields[2:]
    else:
        return []
    spans = re.findall(r"(\d+)(?: THRU (\d+))?", " ".join(filter(None, words)))
    return [range(int(first), int(last or first) + 1) for first, last in spans]


def _to_basic(points: Array, frame: int, systems: dict[int, _Card], depth: int = 0) -> Array:
    """Return Cartesian coordinates for those in a system, which is given by three points of another."""
    if frame == 0:
        return points
    card = systems.get(frame)
    if card is None or card.name not in ("CORD2R", "CORD2C", "CORD2S") or depth > len(systems):
        raise Fault(
            f"has grids in the coordinate system {frame}, which no CORD2R, CORD2C or CORD2S card defines. "
            "Export the grids in the basic system."
        )
    first, second, third = points.T
    if card.name == "CORD2S":
        first, second, third = first * np.sin(np.radians(second)), third, first * np.cos(np.radians(second))
    if card.name != "CORD2R":
        first, second = first * np.cos(np.radians(second)), first * np.sin(np.radians(second))
    origin, up, across = _to_basic(np.reshape(card.reals(2, 9), (3, 3)), card.integer(1), systems, depth + 1)
    y = np.cross(up - origin, across - origin)
    if not y.any():
        raise Damage(f"the three points of {card.name} in {card.place} are in line")
    axes = np.array([np.cross(y, up - origin), y, up - origin])
    return origin + np.column_stack([first, second, third]) @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
