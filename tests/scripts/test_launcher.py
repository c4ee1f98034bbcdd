"""The launcher's logic. The real steps take minutes, so the build runs here with steps that only leave a mark."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"
STEPS = [
    "create_venv",
    "install_build_tools",
    "build_h5py",
    "configure_petsc",
    "compile_petsc",
    "install_python_packages",
    "build_petsc4py",
    "build_firedrake",
    "install_firedrake",
    "compile_kernels",
    "check_environment",
]

needs_debian = pytest.mark.skipif(not shutil.which("dpkg-query"), reason="the build is for Debian and Ubuntu")


def checkout(path):
    shutil.copytree(SCRIPTS / "environment", path / "scripts" / "environment")
    shutil.copy(SCRIPTS / "with-firedrake", path / "scripts")
    return path / "scripts" / "with-firedrake"


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def launch(tmp_path):
    """Return a function that starts the launcher where no Firedrake is active."""
    launcher = checkout(tmp_path)
    steps = [f'{step}() {{ [ "$BROKEN" != {step} ]; sleep 0.05; echo {step} >>{tmp_path}/ran; }}' for step in STEPS]
    steps.append('list_missing_packages() { echo "$MISSING"; }')
    steps.append('python_will_do() { [ "$BROKEN" != python ]; }')
    (launcher.parent / "environment" / "steps.sh").write_text("\n".join(steps))
    script(tmp_path / "bin" / "python3", "exit 1")

    def launch(**variables):
        env = os.environ | {
            "PATH": f"{tmp_path}/bin:{os.environ['PATH']}",
            "VK_FIREDRAKE_HOME": f"{tmp_path}/home",
        }
        env |= {"BROKEN": "", "MISSING": ""} | variables
        return subprocess.Popen([launcher, "echo", "ran"], env=env, text=True, stdout=-1, stderr=-1)

    return launch


@needs_debian
@pytest.mark.parametrize("broken", ["compile_petsc", "build_h5py"])
def test_a_failed_build_names_its_step_and_resumes(broken, launch, tmp_path):
    process = launch(BROKEN=broken)
    output, errors = process.communicate()
    assert (process.returncode, output) == (1, "")
    assert "error: the step" in errors and f"logs/{broken}.log" in errors
    assert launch().communicate()[0] == "ran\n"
    assert sorted((tmp_path / "ran").read_text().split()) == sorted(STEPS)
    assert launch().communicate() == ("ran\n", "")


@needs_debian
def test_two_starts_build_once(launch, tmp_path):
    assert [process.communicate()[0] for process in (launch(), launch())] == ["ran\n"] * 2
    assert sorted((tmp_path / "ran").read_text().split()) == sorted(STEPS)


@needs_debian
def test_without_root_or_sudo_it_prints_the_command(launch, tmp_path):
    script(tmp_path / "bin" / "id", "echo 1000")
    script(tmp_path / "bin" / "sudo", "exit 1")
    assert "apt-get install -y --no-install-recommends gfortran" in launch(MISSING="gfortran").communicate()[1]
    assert not (tmp_path / "ran").exists()


@needs_debian
def test_an_old_python_is_refused_before_anything_is_installed(launch, tmp_path):
    assert "Python 3.11 or later" in launch(BROKEN="python", MISSING="gfortran").communicate()[1]
    assert not (tmp_path / "ran").exists()


@needs_debian
def test_a_folder_named_firedrake_is_no_installation(launch, tmp_path):
    (tmp_path / "work" / "firedrake").mkdir(parents=True)
    script(tmp_path / "bin" / "python3", f'exec {sys.executable} -S "$@"')
    assert launch(PYTHONPATH=f"{tmp_path}/work").communicate()[0] == "ran\n"
    assert (tmp_path / "ran").exists()


@needs_debian
def test_a_package_of_two_architectures_is_installed(tmp_path):
    script(tmp_path / "dpkg-query", 'echo "installed other"; echo "installed $(dpkg --print-architecture)"')
    command = ["bash", "-c", f". {SCRIPTS}/environment/steps.sh; list_missing_packages"]
    assert subprocess.check_output(command, env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}) == b"\n"


def test_each_checkout_runs_its_own_code_in_the_active_environment(tmp_path):
    for name in ("first", "second"):
        checkout(tmp_path / name)
        (tmp_path / name / "vk_firedrake").mkdir()
        (tmp_path / name / "vk_firedrake" / "__init__.py").touch()
        (tmp_path / name / "vk_firedrake" / "__main__.py").write_text(f"import sys; print('{name}', sys.prefix)")
    env = os.environ | {"VK_FIREDRAKE_HOME": str(tmp_path / "unused")}
    script(tmp_path / "bin" / "readlink", "echo 'illegal option' >&2; exit 1")
    env["PATH"] = f"{tmp_path}/bin:{Path(sys.executable).parent}:{env['PATH']}"
    command = [tmp_path / "first" / "scripts" / "with-firedrake", "vk-firedrake"]
    assert subprocess.check_output(command, cwd=tmp_path / "second", env=env, text=True) == f"first {sys.prefix}\n"
    assert not (tmp_path / "unused").exists()
