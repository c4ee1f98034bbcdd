"""Make a script and a notebook of each tutorial. Run this file to renew the tutorials' pictures and output.

A tutorial is a Markdown page. Its ``python`` and ``sh`` blocks are run in order, a ``text`` block straight
after a ``python`` block is what that block prints, and a link to a mesh beside the page is a file it needs.
"""

from __future__ import annotations

import argparse
import base64
import contextlib
import io
import re
import sys
import tempfile
import textwrap
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

DOCS = Path(__file__).resolve().parents[1]
PAGES = sorted((DOCS / "tutorials").glob("*.md"))

_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
_PICTURE = re.compile(r"!\[[^]]*\]\(\.\./images/([^)]+)\)")
_LOCAL_LINK = re.compile(r"\[([^]]*)\]\((?!https?:)[^)]*\)")
_MESH = re.compile(r"\]\(([\w-]+\.msh)\)")

_SHELL = '''import os
import subprocess


def shell(command):
    """Run a command. Passing the environment keeps the variables of this process's MPI out of it."""
    subprocess.run(command, shell=True, check=True, env=dict(os.environ))'''


@dataclass(frozen=True)
class Cell:
    """Prose or Python. ``output`` is what the page says that the Python prints."""

    source: str
    is_code: bool
    output: str = ""


def cells(page: Path) -> list[Cell]:
    """Return a page as cells that need no file of the checkout."""
    text = page.read_text(encoding="utf-8")
    found, position = [], 0
    for block in _BLOCK.finditer(text):
        found += [_prose(text[position : block.start()]), _code(block)]
        position = block.end()
    found.append(_prose(text[position:]))
    setup = [_unpacking(page.with_name(name)) for name in sorted(set(_MESH.findall(text)))]
    if "\n```sh\n" in text:
        setup.append(_SHELL)
    found[1:1] = [Cell(source, is_code=True) for source in setup]
    return [cell for cell in found if cell.source]


def _prose(text: str) -> Cell:
    text = _LOCAL_LINK.sub(r"\1", _PICTURE.sub("", text))
    return Cell(re.sub(r"\n{3,}", "\n\n", text).strip(), is_code=False)


def _code(block: re.Match) -> Cell:
    language, source, output = block.groups("")
    return Cell(source.strip() if language == "python" else f'shell(r"""\n{source}""")', True, output)


def _unpacking(file: Path) -> str:
    packed = base64.b64encode(zlib.compress(file.read_bytes(), 9)).decode()
    return (
        "import base64\nimport pathlib\nimport zlib\n\n"
        f"# A copy of {file.name}, so that this file runs by itself. One of your own is left alone.\n"
        f'PACKED = """\n{textwrap.fill(packed, 110)}\n"""\n'
        f'if not pathlib.Path("{file.name}").exists():\n'
        f'    pathlib.Path("{file.name}").write_bytes(zlib.decompress(base64.b64decode(PACKED)))'
    )


def script(page: Path) -> str:
    """Return a page as a script, with its prose as comments."""

    def commented(text: str) -> str:
        return "\n".join(f"# {line}".rstrip() for line in text.splitlines())

    return "\n\n".join(cell.source if cell.is_code else commented(cell.source) for cell in cells(page)) + "\n"


def notebook(page: Path) -> str:
    """Return a page as a notebook that has not been run."""
    book = nbformat.v4.new_notebook()
    book.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    for number, cell in enumerate(cells(page)):
        new = nbformat.v4.new_code_cell if cell.is_code else nbformat.v4.new_markdown_cell
        book.cells.append(new(cell.source, id=f"cell-{number}"))
    return nbformat.writes(book)


def pictures(page: Path) -> list[str]:
    """Return the names of the pictures that a page shows, which its code must save."""
    return _PICTURE.findall(page.read_text(encoding="utf-8"))


def renew(page: Path) -> None:
    """Run a page, and replace its pictures and its ``text`` blocks with what it gave."""
    import matplotlib
    from PIL import Image

    matplotlib.use("agg")
    matplotlib.rcParams["savefig.dpi"] = 130
    namespace: dict[str, Any] = {}
    printed = {}
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
        for cell in cells(page):
            if cell.is_code:
                with contextlib.redirect_stdout(io.StringIO()) as stream:
                    exec(cell.source, namespace)
                printed[cell.source] = stream.getvalue()
        for name in pictures(page):
            # A palette makes the file a third of the size.
            with Image.open(name) as image:
                small = image.convert("RGB").quantize(256, dither=Image.Dither.NONE)
            small.save(DOCS / "images" / name, optimize=True)

    def renewed(block: re.Match) -> str:
        output = printed[_code(block).source]
        return f"```{block[1]}\n{block[2]}```\n" + (f"\n```text\n{output}```\n" if output else "")

    page.write_text(_BLOCK.sub(renewed, page.read_text(encoding="utf-8")), encoding="utf-8")


def _offer_downloads(app: Any, name: str, source: list[str]) -> None:
    if name.startswith("tutorials/"):
        stem = Path(name).name
        title, _, rest = source[0].partition("\n")
        links = (
            f'<p>Download this page as a <a href="{stem}.py" download>script</a> '
            f'or a <a href="{stem}.ipynb" download>notebook</a>.</p>'
        )
        source[0] = f"{title}\n\n{links}\n{rest}"


def _write_downloads(app: Any, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        for page in PAGES:
            for suffix, convert in ((".py", script), (".ipynb", notebook)):
                Path(app.outdir, "tutorials", page.stem + suffix).write_text(convert(page), encoding="utf-8")


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""
    app.connect("source-read", _offer_downloads)
    app.connect("build-finished", _write_downloads)
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run the tutorials, and renew their pictures and output.")
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="the pages (default: all)")
    chosen = [page.resolve() for page in parser.parse_args().pages]
    del sys.argv[1:]  # PETSc would take them for options.
    for page in chosen:
        print(page.name, flush=True)
        renew(page)
