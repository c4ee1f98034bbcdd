"""The tables of errors and orders that a paper prints, each with what its errors are measured against."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..studies.adaptivity import Adaptation
from ..studies.convergence import Convergence
from ..studies.variants import Variants
from .tables import Rows

_ENERGY, _WEAKER = ("own_energy_u", "own_energy_v"), ("h1_u", "l2_u", "h1_v", "l2_v")


class ErrorTable(NamedTuple):
    """A caption, the rows, and the lines that explain them."""

    caption: str
    rows: list[dict[str, Any]]
    lines: Sequence[str]


def error_tables(study: Convergence | Adaptation | Variants) -> Iterator[ErrorTable]:
    """Yield the errors in each mesh's own norm, then those in the weaker norms, and last those of the paper's way."""
    if not (rows := study.error_rows):
        return
    references = list(dict.fromkeys(row["against"] for row in rows))
    against = references[0] if len(references) == 1 else "each variant's last mesh"
    first = [*study.names, *study.differing] if isinstance(study, Variants) else []
    is_uniform = "level" in rows[0]
    mesh = ["level", "h", "dofs"] if is_uniform else ["dofs"]
    lines = [
        "Each order is taken from the row before" + ("." if is_uniform else ", as a power of 1/sqrt(dofs)."),
        "The effectivity is the estimator over the error, and the steps are the solver's.",
    ]
    if study.has_units if isinstance(study, Variants) else study.solution.has_units:
        lines.append(
            "The values are in SI. In the effectivity, each field's error is weighted as the energy weighs it."
        )
    if not study.has_exact:
        lines.append("The last row is so near the reference that its errors are too small, and its orders too high.")
    if not (is_uniform or study.has_exact):
        lines.append("Unless the solutions are kept, these meshes are solved only roughly, and so in fewer steps.")
    columns = [*first, *mesh, *_with("order", _ENERGY), "estimator", "effectivity", "steps"]
    yield ErrorTable(f"Errors against {against}, in each mesh's own energy norm", _part(rows, columns), lines)
    columns = [*first, mesh[0], *_with("order", _WEAKER)]
    yield ErrorTable(f"Errors against {against}, in the H1 seminorm and in L2", _part(rows, columns), ())
    if isinstance(study, Convergence):
        yield _in_the_papers_way(study)


def _in_the_papers_way(study: Convergence) -> ErrorTable:
    orders = ", ".join(f"{name} {study.order(name):.4f}" for name in study.norms)
    lines = [f"Least-squares orders: {orders}"] * (len(study.rows) > 1)
    if study.has_exact:
        caption = f"Errors against {study.against}, in the paper's energy norm and in the max norm"
        return ErrorTable(caption, _part(study.rows, ["level", *_with("eoc", ("energy_u", "max_u"))]), lines)
    caveat = "The finest mesh's norm, and an EOC that is taken against the last row, both raise the orders."
    rows = _part(study.rows, ["level", "h", *_with("eoc", study.norms), "dofs"])
    return ErrorTable(f"Errors against {study.against}, as the paper measures them", rows, [caveat, *lines])


def _with(suffix: str, names: Sequence[str]) -> list[str]:
    return [column for name in names for column in (name, f"{name}_{suffix}")]


def _part(rows: Rows, columns: Sequence[str]) -> list[dict[str, Any]]:
    """Return those of some columns that any row has."""
    present = [name for name in columns if any(name in row for row in rows)]
    return [{name: row.get(name) for name in present} for row in rows]
