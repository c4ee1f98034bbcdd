"""Run pages of the manual as a user runs their downloads: as a script, in an empty directory."""

import contextlib
import io
import runpy
import sys
import warnings
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

from vk_firedrake import PlateWarning

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.fixture(scope="session")
def tutorials():
    """The manual's Sphinx extension."""
    spec = spec_from_file_location("tutorials", DOCS / "_ext/tutorials.py")
    module = sys.modules["tutorials"] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def run_page(tutorials, tmp_path, monkeypatch):
    """A function that runs a page and returns its variables, with ``printed`` and ``warned``."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")

    def run(name):
        (tmp_path / "page.py").write_text(tutorials.script(DOCS / name), encoding="utf-8")
        with (
            contextlib.redirect_stdout(io.StringIO()) as stream,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", PlateWarning)
            variables = runpy.run_path("page.py")
        warned = [str(item.message) for item in caught if item.category is PlateWarning]
        return SimpleNamespace(**variables, printed=stream.getvalue(), warned=warned)

    yield run
    plt.close("all")
