"""Sphinx's settings. Build with: scripts/with-firedrake sphinx-build -W docs docs/_build"""

import re
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS / "_ext"), str(DOCS.parent)]
# Autodoc imports Firedrake, which would hand Sphinx's flags to PETSc.
del sys.argv[1:]

from vk_firedrake import __version__  # noqa: E402

project = html_title = "vk-firedrake"
author = copyright = "The vk-firedrake developers"
release = __version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "tutorials",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_google_docstring = False
# The built-in style for attributes cannot take several names on one line.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def _show_readme(app, name, source):
    """Put the README in place of overview.md, with its links made relative to docs/."""
    if name == "overview":
        readme = DOCS.parent / "README.md"
        app.env.note_dependency(readme)
        text = re.sub(r"\]\((?!\w+:|#)", "](../", readme.read_text(encoding="utf-8"))
        source[0] = text.replace("](../docs/", "](")


def setup(app):
    app.connect("source-read", _show_readme)
