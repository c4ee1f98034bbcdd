"""The mesh in an Abaqus or CalculiX input file: nodes, elements, sets, parts and where their instances are."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import Array, Indices
from .plain import open_line
from .raw import CORNERS, Block, Damage, Fault, Numbering, RawMesh, Source, cause_of, listed, whole

# Families of faces, followed by their number of nodes; STRI65 has six.
_FACE = re.compile(r"(?:S|DS|STRI|M3D|SFM3D|R3D|CPS|CPE|CPEG|DC2D|AC2D|WARP2D)([34689])(?!\d)|STRI(6)5")
_LINE = re.compile(r"(?:T[23]D|R2D|RB[23]D|DC1D)([23])|(?:B|PIPE)[23]([123])|FRAME")
_VOLUME = re.compile(r"\w*C3D|SC[68]|CSS8|COH3D|GK3D")
_DISCRETE = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN[23]D|GAP|DCOUP|JOINT|HEATCAP")
# These make or move nodes and elements.
_GENERATORS = (
    "NGEN",
    "NFILL",
    "NCOPY",
    "NMAP",
    "ELGEN",
    "ELCOPY",
    "IMPORT",
    "IMPERFECTION",
    "SYMMETRICMODELGENERATION",
)
_REWRITE = "Import it into Abaqus/CAE and write it again, which lists every node and element."


class _Card(NamedTuple):
    """A keyword in capitals without blanks, its parameters, its data lines, and where it is."""

    keyword: str
    parameters: dict[str, str]
    lines: list[str]
    place: str

    def rows(self) -> Iterator[list[str]]:
        return ([word.strip().strip('"') for word in line.rstrip(", \t").split(",")] for line in self.lines)

    def numbers(self) -> list[list[float]]:
        return [[float(word.upper().replace("D", "E") or 0) for word in row] for row in self.rows()]


@dataclass
class _Part:
    """Nodes, elements and sets by number. The members of a set are pairs of an instance and a number."""

    name: str = ""
    nodes: dict[int, Array] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    rigid: set[int] = field(default_factory=set)
    sets: dict[tuple[str, str], list[tuple[str, int]]] = field(default_factory=dict)

    def is_sheet(self) -> bool:
        return any(shape in ("triangle", "quad") and n not in self.rigid for n, (shape, _) in self.elements.items())


def read_abaqus(source: Source) -> RawMesh:
    """Read the deformable faces. Sets of lines or nodes, and surfaces along edges, name the edges."""
    model, last = _Model(), None
    for last in _cards(source):
        try:
            model.take(last)
        except Fault:
            raise
        except (ValueError, IndexError, OverflowError) as error:
            raise Damage(f"under *{last.keyword} in {last.place}: {cause_of(error)}") from None
    if last is None:
        raise Fault("has no keyword such as *NODE, so it is not an Abaqus file. If it is AVS UCD, call it .avs.")
    if model.open:
        raise Damage(f"it ends before *END {model.open[-1]}")
    mesh = model.mesh()
    mesh.open_ended = last.keyword == "ELEMENT"
    mesh.notes += open_line(source.text()) if last.keyword in ("NODE", "ELEMENT", "NSET", "ELSET") else []
    return mesh


def _lines(source: Source) -> Iterator[tuple[str, int, Source]]:
    """Yield the lines that are not comments, with included files in place and keyword lines joined."""
    lines = [
        (line, n) for n, line in enumerate(map(str.strip, source.text().split("\n")), 1) if line[:2] not in ("", "**")
    ]
    start = ""
    for (line, number), (following, _) in zip(lines, [*lines[1:], ("", 0)], strict=False):
        line, start = start + line, ""
        if (
            line[0] == "*"
            and line[-1] == ","
            and re.match(r"[^*,]*=|(?i:generate|internal|unsorted)\s*(,|$)", following)
        ):
            start = line
        elif line[0] != "*":
            yield line, number, source
        else:
            keyword, parameters = _keyword(line)
            if keyword != "INCLUDE":
                yield line, number, source
            if "INPUT" in parameters and keyword in ("INCLUDE", "NODE", "ELEMENT", "NSET", "ELSET"):
                yield from _lines(source.include(parameters["INPUT"]))
            elif keyword == "INCLUDE":
                raise Damage(f"*INCLUDE in line {number} has no INPUT")


def _keyword(line: str) -> tuple[str, dict[str, str]]:
    pairs = [word.partition("=") for word in re.findall(r'(?:"[^"]*"|[^,])+', line[1:])] or [("", "", "")]
    (keyword, _), *parameters = (("".join(key.split()).upper(), value.strip().strip('"')) for key, _, value in pairs)
    return keyword, dict(parameters)


def _cards(source: Source) -> list[_Card]:
    cards: list[_Card] = []
    for line, number, file in _lines(source):
        if line[0] == "*":
            cards.append(_Card(*_keyword(line), [], f"line {number}" + ("" if file is source else f" of {file.path}")))
        elif cards:
            cards[-1].lines.append(line)
    return cards


class _Model:
    """The state of the reading. Names are kept in capitals, since Abaqus ignores case."""

    def __init__(self) -> None:
        self.part = self.top = _Part()
        self.parts: dict[str, _Part] = {}
        self.instances: dict[str, _Part] = {}
        self.positions: dict[str, list[list[float]]] = {}
        self.spellings: dict[str, str] = {}
        self.open: list[str] = []
        self.origin, self.axes = np.zeros(3), np.eye(3)
        self.notes: list[str] = []

    def take(self, card: _Card) -> None:
        keyword, name = card.keyword, card.parameters.get("NAME", "")
        if keyword in _GENERATORS or (keyword == "INSTANCE" and "PART" not in card.parameters):
            raise Fault(
                f"has *{keyword} in {card.place}, which makes or moves nodes in a way that is not read. {_REWRITE}"
            )
        if keyword in ("PART", "ASSEMBLY", "INSTANCE", "ENDPART", "ENDASSEMBLY", "ENDINSTANCE"):
            self.part, self.origin, self.axes = self.top, np.zeros(3), np.eye(3)
            self.open = self.open[:-1] if keyword.startswith("END") else [*self.open, keyword]
        if keyword == "PART":
            self.part = self.parts[name.upper()] = _Part(name)
        elif keyword == "INSTANCE":
            if (part := self.parts.get(card.parameters["PART"].upper())) is None:
                raise Damage(f"the part {card.parameters['PART']} is not defined")
            sets = {key: list(members) for key, members in part.sets.items()}
            self.part = self.instances[name.upper()] = _Part(
                name, dict(part.nodes), dict(part.elements), set(part.rigid), sets
            )
            self.positions[name.upper()] = card.numbers()
        elif keyword == "SYSTEM":
            self.origin, self.axes = _system(card.numbers())
        elif keyword in ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE"):
            if any("<" in line for line in card.lines):
                raise Fault(f"has a <parameter> under *{keyword} in {card.place}, which is not evaluated. {_REWRITE}")
            {"NODE": self.nodes, "ELEMENT": self.elements, "SURFACE": self.surface}.get(keyword, self.named_set)(card)

    def add(self, kind: str, name: str | None, members: list[tuple[str, int]]) -> None:
        if name:
            self.spellings.setdefault(name.upper(), name)
            self.part.sets.setdefault((kind, name.upper()), []).extend(members)

    def nodes(self, card: _Card) -> None:
        rows = card.numbers()
        if any(len(row) < 2 for row in rows):
            raise Damage("a node has no coordinates")
        table = np.array([[*row, 0, 0][:4] for row in rows]).reshape(-1, 4)
        numbers, (first, second, third) = whole(table[:, 0]).tolist(), table[:, 1:].T
        system = card.parameters.get("SYSTEM", "R").upper()[:1]
        if system == "S":
            first, third = first * np.cos(np.radians(third)), first * np.sin(np.radians(third))
        if system in ("C", "S"):
            first, second = first * np.cos(np.radians(second)), first * np.sin(np.radians(second))
        # As in Abaqus, the last definition of a node holds.
        self.part.nodes.update(
            zip(numbers, self.origin + np.column_stack([first, second, third]) @ self.axes, strict=True)
        )
        self.add("NSET", card.parameters.get("NSET"), [("", number) for number in numbers])

    def elements(self, card: _Card) -> None:
        kind = card.parameters.get("TYPE", "").upper()
        if match := _FACE.match(kind):
            size = int(match[1] or match[2])
            shape = "triangle" if size in (3, 6) else "quad"
        elif match := _LINE.match(kind):
            shape, size = "line", 3 if match[1] == "3" or match[2] == "2" else 2
        elif _VOLUME.match(kind) or _DISCRETE.match(kind):
            shape, size = "volume" if _VOLUME.match(kind) else "point", 0
        else:
            raise Fault(f"has elements of the type '{kind}' in {card.place}, which are not read. Use S3 or S4.")
        if shape == "point":
            self.notes.append(f"has {kind} elements, which are no part of the plate; they are ignored.")
        row: list[int] = []
        for line, words in zip(card.lines, card.rows(), strict=True):
            row += [int(word or 0) for word in words]
            if len(row) > size and (size or not line.endswith(",")):
                # A beam may have one more node, for its orientation.
                if len(row) > size + 1 + (shape == "line") and size:
                    raise Damage(f"element {row[0]} does not have the {size} nodes of the type {kind}")
                if row[0] in self.part.elements:
                    raise Fault(f"has two elements numbered {row[0]}, one under {card.place}. Renumber them.")
                # A line's middle node is the second of three.
                self.part.elements[row[0]] = shape, [row[1], row[size]] if shape == "line" else row[1 : 1 + size]
                self.add("ELSET", card.parameters.get("ELSET"), [("", row[0])])
                self.part.rigid.update(row[:1] if kind.startswith("R3D") else ())
                row = []
        if row and size:
            raise Damage(f"element {row[0]} lacks a node")

    def members(self, kind: str, word: str, instance: str = "") -> list[tuple[str, int]]:
        """Return what a number or the name of a set stands for. Either may start with an instance and a dot."""
        if word.isdigit():
            return [(instance, int(word))]
        owner = self.instances[instance] if instance else self.part
        if (kind, word.upper()) in owner.sets:
            return [(inner or instance, number) for inner, number in owner.sets[kind, word.upper()]]
        prefix, _, rest = word.upper().partition(".")
        if prefix in self.instances and not instance:
            return self.members(kind, rest, prefix)
        raise Damage(f"the set {word} is not defined")

    def part_of(self, instance: str) -> _Part:
        return self.instances[instance] if instance else self.part

    def named_set(self, card: _Card) -> None:
        kind, instance = card.keyword, card.parameters.get("INSTANCE", "").upper()
        if kind not in card.parameters or (instance and instance not in self.instances):
            raise Damage("it has no name, or its instance is not defined")
        members: list[tuple[str, int]] = []
        if kind == "NSET" and "ELSET" in card.parameters:
            for owner, number in self.members("ELSET", card.parameters["ELSET"], instance):
                members += [(owner, node) for node in self.part_of(owner).elements.get(number, ("", []))[1]]
        for row in card.rows():
            if "GENERATE" in card.parameters:
                first, last, step = map(int, [*row, "1"][:3])
                known = self.part_of(instance).nodes if kind == "NSET" else self.part_of(instance).elements
                # A range may be far longer than the list of what exists.
                numbers = range(first, last + 1, step)
                short = len(numbers) < max(len(known), 100_000)
                members += [(instance, n) for n in (numbers if short else filter(numbers.__contains__, known))]
            else:
                members += [member for word in row if word for member in self.members(kind, word, instance)]
        self.add(kind, card.parameters[kind], list(dict.fromkeys(members)))

    def surface(self, card: _Card) -> None:
        """Keep the sides of elements as pairs of members, one for each end."""
        kind, name = card.parameters.get("TYPE", "ELEMENT").upper(), card.parameters.get("NAME")
        for word, side, *_ in ([*row, ""] for row in card.rows()):
            if kind == "NODE":
                self.add("NSET", name, self.members("NSET", word))
            elif kind == "ELEMENT" and re.fullmatch("[ES][1-4]", side.upper()):
                for owner, number in self.members("ELSET", word):
                    shape, nodes = self.part_of(owner).elements.get(number, ("", []))
                    if shape in ("triangle", "quad"):
                        ends = int(side[1]) - 1, int(side[1]) % CORNERS[shape]
                        self.add("SIDES", name, [(owner, nodes[end]) for end in ends])

    def plate(self) -> dict[str, _Part]:
        """Return the instances that make up the plate. What is outside them all has the empty name."""
        parts = self.instances or self.parts
        if self.parts and not self.instances:
            self.notes.append("has no assembly, so its part stays where it was drawn. Check that it is not cut off.")
        meshed = {key: part for key, part in {**parts, "": self.top}.items() if part.elements}
        sheets = {key: part for key, part in meshed.items() if part.is_sheet()} or meshed
        if len(sheets) > 1:
            names = listed(part.name or "the assembly" for part in sheets.values())
            raise Fault(f"has several parts that could be the plate: {names}. Write a file with only one.")
        if others := [part.name for key, part in meshed.items() if key and key not in sheets]:
            self.notes.append(f"has parts besides the plate, which are ignored: {listed(others)}.")
        return sheets

    def mesh(self) -> RawMesh:
        key, part = next(iter(self.plate().items()), ("", self.top))
        index = Numbering(list(part.nodes))
        points = _positioned(np.array(list(part.nodes.values())).reshape(-1, 3), self.positions.get(key, []))
        if part.rigid and part.is_sheet():
            self.notes.append(f"has {len(part.rigid)} rigid element(s) besides the plate, which are ignored.")
            part.elements.update({number: ("point", part.elements[number][1]) for number in part.rigid})
        found: dict[tuple[str, int], list[list[int]]] = {}
        for shape, nodes in part.elements.values():
            found.setdefault((shape, len(nodes)), []).append(nodes)
        mesh = RawMesh(points, [Block(shape, index(rows)) for (shape, _), rows in found.items()], notes=self.notes)
        sets = [(label, [n for _, n in members]) for label, members in part.sets.items()]
        if key:
            sets += [(label, [n for owner, n in members if owner == key]) for label, members in self.top.sets.items()]
        for (kind, name), numbers in sets:
            if kind == "ELSET":
                cells = [part.elements.get(number, ("", [])) for number in numbers]
                for face in ("triangle", "quad"):
                    if corners := [nodes[: CORNERS[face]] for shape, nodes in cells if shape == face]:
                        mesh.face_sets.setdefault(self.spellings[name], []).append(Block(face, index(corners)))
                numbers = [node for shape, nodes in cells if shape == "line" for node in nodes]
            elif kind == "NSET":
                numbers = [number for number in numbers if number in part.nodes]
            target, name = mesh.node_sets if kind == "NSET" else mesh.line_sets, self.spellings[name]
            if numbers:
                members: Indices = index(numbers).reshape((-1,) if kind == "NSET" else (-1, 2))
                target[name] = np.concatenate([target.get(name, members[:0]), members])
        return mesh


def _system(rows: list[list[float]]) -> tuple[Array, Array]:
    """Return the origin and axes of *SYSTEM: an origin, a point on the first axis, and one in the first plane."""
    origin, first, second = np.array(
        [*(value for row in rows for value in [*row, *[0] * 6][:6]), *[0] * 9][:9]
    ).reshape(3, 3)
    if not rows or len(rows[0]) < 4:
        return origin, np.eye(3)
    x = (first - origin) * [1, 1, len(rows) > 1]
    z = np.cross(x, second - origin) if len(rows) > 1 else np.array([0, 0, 1])
    axes = np.array([x, np.cross(z, x), z])
    return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _positioned(points: Array, rows: list[list[float]]) -> Array:
    """Translate an instance, then turn it by an angle about the line through two points."""
    for row in rows:
        if len(row) <= 3:
            points = points + [*row, 0, 0][:3]
        elif len(row) != 7:
            raise Damage("the rotation of an instance needs seven numbers")
        elif row[6]:
            start, axis = np.array(row[:3]), np.subtract(row[3:6], row[:3])
            points = start + Rotation.from_rotvec(axis / np.linalg.norm(axis) * row[6], degrees=True).apply(
                points - start
            )
    return points
