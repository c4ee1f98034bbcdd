"""From what a mesh file holds to one flat, conforming triangulation, or to the reason why not."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..geometry import (
    NO_SEGMENTS,
    Array,
    Indices,
    areas,
    boundary_edges,
    components,
    edge_keys,
    edges_of,
    find_contact,
    place,
    point_tree,
    side_lengths,
)
from .curves import bent_sides, boundary_arcs
from .raw import CORNERS, Fault, RawMesh, listed
from .triangulation import Triangulation, label

# Relative to the plate's width. It lets through coordinates printed to six digits.
_FLAT = 1e-5


def repair(raw: RawMesh) -> tuple[Triangulation, list[str]]:
    """Mend what can be mended, and raise a :class:`Fault` for the rest.

    Returns
    -------
    Triangulation
        The plate.
    list of str
        Notes for the user on what was changed. Like the faults, they lack a subject.
    """
    notes = list(dict.fromkeys(raw.notes))
    blocks = [block for block in raw.blocks if len(block.nodes)]
    if any(block.shape == "volume" for block in blocks):
        raise Fault("is a volume mesh. Mesh only the plate's flat mid-surface, as with gmsh -2.")
    faces = [block for block in blocks if block.shape in ("triangle", "quad")]
    if not faces:
        raise Fault(
            "has no triangles. If it is not cut off, mesh the plate's surface. Once there is a physical group, Gmsh "
            "saves only what is in one, so the surface needs a physical group too: "
            'add Physical Surface("plate") = {1}; and mesh with gmsh -2.'
        )
    if any(block.nodes.ndim != 2 or block.nodes.shape[1] < CORNERS.get(block.shape, 0) for block in blocks):
        raise Fault("is truncated or damaged: a cell lacks a corner. Copy or save it again.")
    named = [*(block.nodes for block in blocks), *raw.line_sets.values(), *raw.node_sets.values()]
    known = np.concatenate([nodes.ravel() for nodes in named])
    if raw.points.shape[1:] not in ((2,), (3,)) or known.min() < 0 or known.max() >= len(raw.points):
        raise Fault("is truncated or damaged: a cell uses a node that is not defined. Copy or save it again.")
    used = np.unique(np.concatenate([block.nodes.ravel() for block in faces]))
    if not (np.abs(raw.points[used]) < 1e100).all():
        raise Fault("has a node whose coordinates are not finite numbers. Mesh the plate again.")
    if raw.open_ended and len(spare := np.setdiff1d(np.arange(len(raw.points)), known)):
        notes.append(
            f"has {len(spare)} node(s) in no cell, the first at {place(raw.points[spare[0]])}. "
            "Check that it is not cut off, which its format cannot show."
        )
    points = np.zeros((len(raw.points), 2))
    flatten = _flattening(raw.points[used], notes)
    points[used] = flatten(raw.points[used])

    corners = [block.nodes[:, : CORNERS[block.shape]] for block in faces]
    merged = _merge_nodes(points, corners, notes)
    cells = _orient(points, _triangles(points, [merged[nodes] for nodes in corners], notes))
    _check_conformity(points, cells)
    sides = merged[np.vstack([bent_sides(block) for block in faces])]
    arcs = boundary_arcs(points, cells, boundary_edges(cells), sides, notes)

    outlines = {
        name: _face_outline(points, [merged[block.nodes[:, : CORNERS[block.shape]]] for block in found], sides)
        for name, found in raw.face_sets.items()
        if any(len(block.nodes) for block in found)
    }

    vertices, cells = np.unique(cells, return_inverse=True)
    index = np.full(len(points), -1)
    index[vertices] = np.arange(len(vertices))
    index = index[merged]
    # A line may have its own copies of the cells' nodes.
    loose = np.flatnonzero((index < 0) & (np.abs(raw.points) < 1e100).all(axis=1))
    if len(loose):
        reach = 1e-9 * np.ptp(points[vertices], axis=0).max()
        distances, nearest = point_tree(raw.points[vertices]).query(raw.points[loose], distance_upper_bound=reach)
        index[loose] = np.where(np.isfinite(distances), nearest, -1)
    cells = cells.reshape(-1, 3)
    plate = label(points[vertices], cells, *_groups(raw, index, cells, notes))
    ignored = np.concatenate([NO_SEGMENTS, *(_segments(flatten(line)) for line in raw.ignored)])
    return plate._replace(arcs=arcs, unit=raw.unit, ignored=ignored, faces=outlines), notes


def _face_outline(points: Array, corners: list[Indices], sides: Indices) -> Array:
    """Return an arc for each edge around some cells. It has a bulge if it is one of the curved ``sides``."""
    cells = _orient(points, _triangles(points, corners, []))
    edges = boundary_edges(cells)
    arcs = boundary_arcs(points, cells, edges, sides, [])
    bulges = {tuple(arc[:4]): arc[4] for arc in arcs.tolist()}
    return np.array([[*ends, bulges.get(tuple(ends), 0.0)] for ends in points[edges].reshape(-1, 4).tolist()])


def _segments(line: Array) -> Array:
    """Return the segments between a line's points. A single point gives one of no length."""
    return np.stack([line[:-1], line[1:]] if len(line) > 1 else [line, line], axis=1)


def _groups(
    raw: RawMesh, index: Indices, cells: Indices, notes: list[str]
) -> tuple[dict[int, Indices], dict[int, str]]:
    """Return the edges of each group and set, and their names. ``index`` gives each node's vertex, or -1."""
    parts: dict[int, list[Indices]] = {}
    for block in raw.blocks:
        for number in block.groups if block.shape == "line" and len(block.nodes) else ():
            parts.setdefault(number, []).append(index[block.nodes[:, :2]])
    if (last := max([0, *parts, *raw.names])) > 2e9:
        raise Fault(f"has a physical group numbered {last}. Use a number below 2000000000.")
    groups, names = {number: np.vstack(edges) for number, edges in parts.items()}, dict(raw.names)
    if empty := [name for number, name in names.items() if number not in groups]:
        notes.append(
            f"has no lines in the group {listed(empty)}. Gmsh's format 2 loses them with Mesh.SaveAll; use 4.1."
        )

    boundary = boundary_edges(cells)
    sets, unused = {name: index[lines] for name, lines in raw.line_sets.items()}, []
    for name, nodes in raw.node_sets.items():
        edges = boundary[np.isin(boundary, index[nodes]).all(axis=1)]
        if name in sets:
            if not np.isin(edge_keys(edges), edge_keys(sets[name])).all():
                notes.append(f"has a set of lines and a larger set of nodes, both called '{name}'. The lines are used.")
        elif len(edges):
            sets[name] = edges
        else:
            unused.append(name)
    if unused:
        notes.append(f"has node sets that hold no edge of the boundary, and are ignored: {listed(unused)}.")
    # Sets have no numbers, so they take the next free ones.
    for number, (name, edges) in enumerate(sets.items(), last + 1):
        groups[number], names[number] = edges, name
    keys = edge_keys(boundary)
    if inner := [names.get(n, n) for n, edges in groups.items() if not np.isin(edge_keys(edges), keys).all()]:
        notes.append(f"has lines in the group {listed(inner)} that are off the plate's boundary; they are ignored.")
    return groups, names


def _flattening(points: Array, notes: list[str]) -> Callable[[Array], Array]:
    """Return the map from space to the plane of the plate that has these points."""
    if points.shape[1] == 2:
        return lambda xy: xy
    spans = np.ptp(points, axis=0)
    if spans[2] <= _FLAT * spans[:2].min() or spans[2] <= 1e-12 * spans.max():
        return lambda xyz: xyz[:, :2]
    centred = points - points.mean(axis=0)
    normal = np.linalg.svd(centred, full_matrices=False)[2][-1]
    heights = np.abs(centred @ normal)
    if heights.max() > _FLAT * spans.max():
        raise Fault(
            f"is a curved shell or the skin of a solid, not a flat plate: "
            f"{place(points[heights.argmax()])} is {heights.max():.3g} from the best plane. "
            "Mesh only the plate's flat mid-surface."
        )
    for axis, kept in ((0, "yz"), (1, "xz")):
        if abs(normal[axis]) > 1 - _FLAT**2:
            notes.append(
                f"lies in the plane {'xy'[axis]} = {points[0, axis]:.7g}. "
                f"Its {kept[0]} and {kept[1]} are the plate's x and y."
            )
            return partial(np.delete, obj=axis, axis=1)
    # The smallest rotation that takes the normal to the z axis.
    normal = normal if normal[2] >= 0 else -normal
    notes.append(
        f"lies in a tilted plane with normal {place(normal.round(6))}. "
        "It is turned flat by the smallest rotation about the origin, which gives the plate's x and y."
    )
    return lambda xyz: xyz[:, :2] - np.outer(xyz @ normal + xyz[:, 2], normal[:2]) / (1 + normal[2])


def _merge_nodes(points: Array, corners: list[Indices], notes: list[str]) -> Indices:
    """Return, for each node, the node that stands for all those in the same place."""
    used = np.unique(np.concatenate([nodes.ravel() for nodes in corners]))
    distinct, which = np.unique(points[used], axis=0, return_inverse=True)
    shortest = min(side_lengths(points[nodes]).min() for nodes in corners)
    tolerance = min(1e-6 * np.ptp(distinct, axis=0).max(), 1e-3 * shortest)
    pairs = point_tree(distinct).query_pairs(tolerance, output_type="ndarray")
    cluster = components(len(distinct), pairs)[which.ravel()]
    merged = np.arange(len(points))
    merged[used] = used[np.unique(cluster, return_index=True)[1]][cluster]
    if len(moved := used[merged[used] != used]):
        notes.append(
            f"has {len(moved)} duplicate node(s), the first at {place(points[moved[0]])}. "
            "They are merged, so the plate is joined there."
        )
    return merged


def _distinct(cells: Indices) -> Indices:
    return cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]


def _triangles(points: Array, corners: list[Indices], notes: list[str]) -> Indices:
    """Return each cell once, as triangles. Gmsh's format 2 repeats a cell for each group that has it."""
    triangles = [nodes for nodes in corners if nodes.shape[1] == 3]
    if found := [nodes for nodes in corners if nodes.shape[1] == 4]:
        quads = _distinct(np.vstack(found))
        # Some programs store a triangle as a quadrilateral with one corner twice.
        repeated = quads == np.roll(quads, 1, axis=1)
        collapsed = repeated.sum(axis=1) == 1
        triangles.append(quads[collapsed][~repeated[collapsed]].reshape(-1, 3))
        if len(quads := quads[~collapsed]):
            triangles.append(_split(points, quads))
            notes.append(f"has {len(quads)} quadrilateral(s). Each is split into two triangles.")
    return _distinct(np.vstack(triangles))


def _shape_quality(corners: Array) -> Array:
    """Return the area over the square of the longest side, negative if clockwise."""
    return areas(corners) / np.maximum(side_lengths(corners).max(axis=1) ** 2, 1e-300)


def _split(points: Array, quads: Indices) -> Indices:
    """Cut each quadrilateral along the diagonal that leaves the better worst triangle."""
    cuts = quads[:, [[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]]]
    quality = _shape_quality(points[cuts.reshape(-1, 3)]).reshape(-1, 2, 2)
    score = np.abs(quality).min(axis=2) * np.sign(quality.prod(axis=2))
    for quad in quads[score.max(axis=1) < 0][:1]:
        raise Fault(
            f"has a twisted quadrilateral at {place(points[quad].mean(axis=0))}. "
            "List its corners in order around it, or mesh the plate again."
        )
    # The margin keeps rounding from choosing in rectangles.
    second = score[:, 1] > score[:, 0] + 1e-6 * np.abs(score[:, 0])
    return cuts[np.arange(len(quads)), second.astype(int)].reshape(-1, 3)


def _orient(points: Array, cells: Indices) -> Indices:
    quality = _shape_quality(points[cells])
    if len(flat := cells[np.abs(quality) < 1e-9]):
        raise Fault(
            f"has {len(flat)} degenerate cell(s), with no area; the first has the corners "
            f"{', '.join(map(place, points[flat[0]]))}. Mesh the plate again."
        )
    return np.where(quality[:, None] > 0, cells, cells[:, [0, 2, 1]])


def _check_conformity(points: Array, cells: Indices) -> None:
    join = "Join the surfaces (in Gmsh, with BooleanFragments or Coherence) and mesh again."
    edges = edges_of(cells)
    keys = edge_keys(edges)
    order = np.argsort(keys, kind="stable")
    keys, edges = keys[order], edges[order]
    for edge in edges[2:][keys[2:] == keys[:-2]][:1]:
        raise Fault(
            f"has a non-manifold edge: more than two cells share the edge from {place(points[edge[0]])} to "
            f"{place(points[edge[1]])}. Remove the overlapping surface and mesh again."
        )
    shared = np.flatnonzero(keys[1:] == keys[:-1])
    # Anticlockwise neighbours run along their edge in opposite directions, unless one is folded over.
    for edge in edges[shared][edges[shared, 0] == edges[shared + 1, 0]][:1]:
        raise Fault(
            f"has overlapping cells, folded over the edge from {place(points[edge[0]])} to "
            f"{place(points[edge[1]])}. Mesh the plate again."
        )
    boundary = boundary_edges(cells)
    if contact := find_contact(points, boundary, 1e-3):
        kind, where, *_ = contact
        if kind == "cross":
            raise Fault(f"has overlapping cells at {place(where)}. {join}")
        raise Fault(
            f"has a hanging node at {place(where)}: it lies on the edge of a cell without being one of its "
            f"corners, which would cut a slit in the plate. {join}"
        )
    pieces = components(len(cells), np.column_stack([order[shared], order[shared + 1]]) // 3)
    if pieces.max() > 0:
        smallest = cells[np.argmax(pieces == np.bincount(pieces).argmin())]
        raise Fault(
            f"has {pieces.max() + 1} separate or overlapping pieces, one of them at "
            f"{place(points[smallest].mean(axis=0))}, but a plate is one piece. {join}"
        )
    for vertex in np.flatnonzero(np.bincount(boundary[:, 0]) > 1)[:1]:
        raise Fault(
            f"is pinched at {place(points[vertex])}, where its boundary touches itself. "
            "Fill in the missing cells, or give the neck some width."
        )
