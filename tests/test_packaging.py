"""The package as users install it: from a wheel and from a git URL, into throwaway environments."""

import configparser
import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from vk_firedrake import __version__

ROOT = Path(__file__).resolve().parents[1]
OFFLINE = ["--no-index", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]
# On level 3.
ENERGIES = {"example1": 173.101136, "example2": 163.822048, "lshape": 469.328067}


def run(*command, cwd, status=0):
    """Run a command that can see neither the checkout nor this process's MPI, and return its result."""
    env = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHONPATH", "GIT_"))}
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == status, result.stdout + result.stderr
    return result


class Environment:
    """A new virtual environment, with or without the packages of the running one behind its own."""

    def __init__(self, path, layered):
        venv.create(path, symlinks=True)
        self.path, self.python, self.command = path, path / "bin/python", path / "bin/vk-firedrake"
        self.packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(path)}))
        if layered:
            lines = (f"import site; site.addsitedir({directory!r})\n" for directory in site.getsitepackages())
            (self.packages / "firedrake.pth").write_text("".join(lines))

    def install(self, *what):
        run(sys.executable, "-m", "pip", "--python", self.python, "install", *OFFLINE, *what, cwd=self.path)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the working tree, so that building leaves nothing in the checkout."""
    copy = tmp_path_factory.mktemp("source")
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    for name in ("vk_firedrake", "scripts", "tests"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """The wheel, built by way of the source distribution."""
    directory = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", directory, source, cwd=directory)
    return next(directory.glob("*.whl"))


@pytest.fixture(scope="module")
def git_url(source, tmp_path_factory):
    repository = shutil.copytree(source, tmp_path_factory.mktemp("git") / "vk-firedrake")
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
        run("git", *settings, *words, cwd=repository)
    return f"git+{repository.as_uri()}"


@pytest.fixture(scope="module")
def bare(wheel, tmp_path_factory):
    """The package where there is no Firedrake."""
    environment = Environment(tmp_path_factory.mktemp("bare"), layered=False)
    environment.install("--no-deps", wheel)
    return environment


def test_wheel_holds_the_package_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    info = f"vk_firedrake-{__version__}.dist-info/"
    modules = {path.relative_to(ROOT).as_posix() for path in (ROOT / "vk_firedrake").rglob("*.py")}
    assert {name for name in names if not name.startswith(info)} == modules | {
        "vk_firedrake/py.typed",
        "vk_firedrake/outputs/report.html",
    }
    assert f"{info}licenses/LICENSE" in names


def test_no_requirement_makes_pip_build_firedrake():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    names = {Requirement(line).name for line in settings["options"]["install_requires"].split()}
    assert names.isdisjoint({"firedrake", "petsc", "petsc4py", "petsctools", "mpi4py", "h5py"})


def test_the_manual_gives_the_least_version_of_every_requirement():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    extras, page = settings["options.extras_require"], (ROOT / "docs/installation.md").read_text().lower()
    for line in (settings["options"]["install_requires"] + extras["drawings"] + extras["samples"]).split():
        name, least = line.lower().split(">=")
        assert f"{name} {least}" in page


def test_an_old_pint_is_named(tmp_path):
    (tmp_path / "Pint-0.23.dist-info").mkdir()
    (tmp_path / "Pint-0.23.dist-info/METADATA").write_text("Name: Pint\nVersion: 0.23\n")
    code = f"import sys; sys.path.append({str(ROOT)!r}); from vk_firedrake.inputs import units; units.parse_unit('um')"
    errors = run(sys.executable, "-c", code, cwd=tmp_path, status=1).stderr
    assert "units need Pint 0.24.4 or later, but this Python has 0.23" in errors


def test_citation_has_the_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_version_and_help_need_no_firedrake(bare, tmp_path):
    assert run(bare.command, "--version", cwd=tmp_path).stdout == f"vk-firedrake {__version__}\n"
    assert "--obstacle" in run(bare.python, "-m", "vk_firedrake", "solve", "--help", cwd=tmp_path).stdout


def test_without_firedrake_the_error_says_how_to_get_it(bare, tmp_path):
    command = run(bare.command, "solve", "example1", cwd=tmp_path, status=2).stderr
    library = run(bare.python, "-c", "from vk_firedrake import solve", cwd=tmp_path, status=1).stderr
    assert "Traceback" not in command
    for message in (command, library):
        assert "firedrakeproject.org/install" in message
        assert "scripts/with-firedrake" in message


@pytest.mark.parametrize(
    "origin", [pytest.param("wheel", marks=pytest.mark.slow), pytest.param("git_url", marks=pytest.mark.exhaustive)]
)
def test_installed_copy_solves_the_examples(origin, request, tmp_path):
    environment = Environment(tmp_path / "environment", layered=True)
    # A copy in the environment below must not count as this one.
    environment.install("--ignore-installed", "--no-deps", request.getfixturevalue(origin))
    # Firedrake's environment already meets every requirement.
    environment.install("vk-firedrake")

    where = run(environment.python, "-c", "import vk_firedrake; print(vk_firedrake.__file__)", cwd=tmp_path)
    assert Path(where.stdout.strip()).is_relative_to(environment.packages)
    assert str(environment.python) in environment.command.read_text()
    for case, energy in ENERGIES.items():
        figures = [] if case == "example1" else ["--no-figures"]
        run(environment.command, "solve", case, "--levels", 3, *figures, cwd=tmp_path)
        summary = json.loads((tmp_path / "results" / case / "summary.json").read_text())
        assert summary["converged"]
        assert summary["energy"] == pytest.approx(energy, rel=1e-6)
    assert (tmp_path / "results/example1/solution.png").is_file()
