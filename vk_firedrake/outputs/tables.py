"""Rows of numbers as CSV, LaTeX and terminal tables."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

Rows = Sequence[Mapping[str, Any]]

_LATEX_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
}
_LATEX_HEADINGS = {
    "level": r"$\ell$",
    "h": "$h$",
    "max_u": r"$\|e_u\|_\infty$",
    "max_v": r"$\|e_v\|_\infty$",
    "h1_u": r"$|e_u|_{H^1}$",
    "h1_v": r"$|e_v|_{H^1}$",
    "l2_u": r"$\|e_u\|_{L^2}$",
    "l2_v": r"$\|e_v\|_{L^2}$",
    "own_energy_u": r"$\|e_u\|_{h,\ell}$",
    "own_energy_v": r"$\|e_v\|_{h,\ell}$",
    "estimator": r"$\eta$",
    "energy_u": r"$\|e_u\|_h$",
    "energy_v": r"$\|e_v\|_h$",
}


def cell_text(column: str, value: Any) -> str:
    """Return a value as a table shows it; the paper's orders have four decimals."""
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value)
    if column.endswith("_eoc"):
        return f"{value:.4f}"
    if column.endswith("_order") or column == "effectivity":
        return f"{value:.2f}"
    is_error = column in _LATEX_HEADINGS and column not in ("h", "estimator")
    return f"{value:.6f}" if is_error and (value == 0 or 1e-4 <= value < 1e4) else f"{value:.6g}"


def _heading(column: str) -> str:
    if column.endswith(("_eoc", "_order")):
        return "EOC" if column.endswith("_eoc") else "order"
    return column.replace("_", " ").replace("mises", "Mises")


def as_csv(rows: Rows) -> str:
    """Return CSV with every digit. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def guarded(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    columns = list(dict.fromkeys(name for row in rows for name in row))
    writer.writerow(map(guarded, columns))
    writer.writerows((guarded(row.get(name)) for name in columns) for row in rows)
    return stream.getvalue()


def as_latex(rows: Rows, caption: str) -> str:
    """Return a table that needs no LaTeX package."""

    def heading(column: str) -> str:
        return _LATEX_HEADINGS.get(column) or escape_latex(_heading(column))

    body = [" & ".join(escape_latex(cell_text(*cell)) for cell in row.items()) + r" \\" for row in rows]
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{escape_latex(caption)}}}",
        rf"\begin{{tabular}}{{{'r' * len(rows[0])}}}",
        r"\hline",
        " & ".join(map(heading, rows[0])) + r" \\",
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def escape_latex(text: str) -> str:
    """Return LaTeX that prints the text as it is."""
    return "".join(_LATEX_ESCAPES.get(character, character) for character in text)


def as_terminal_table(rows: Rows, title: str = "", is_list: bool = False) -> Table:
    """Return a table for a Rich console. A list of named values needs no headings."""
    table = Table(title=Text(title) if title else None, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    table.collapse_padding, table.show_header = True, not is_list
    for column in rows[0]:
        is_text = is_list or all(isinstance(row[column], str) and row[column][:1].isalpha() for row in rows)
        table.add_column(Text(_heading(column)), justify="left" if is_text else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(cell_text(*cell)) for cell in row.items()))
    return table
