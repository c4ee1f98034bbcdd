"""The launcher's logic. The real steps take minutes, so the build runs here with steps that only leave a mark."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

SCRIPTS = Path(__file__).parents[2] / "scripts"
SHARED_STEPS = [
    "install_build_tools",
    "build_h5py",
    "install_python_packages",
    "build_firedrake",
    "install_firedrake",
    "compile_kernels",
    "check_environment",
]
STEPS = {
    "conda": ["install_conda_packages", "build_libsupermesh", *SHARED_STEPS],
    "debian": ["create_venv", "configure_petsc", "compile_petsc", "build_petsc4py", *SHARED_STEPS],
}
# The launcher sees only these programs, so that this machine's conda clients and Pythons do not count.
PROGRAMS = "bash cat cksum cut dirname echo env flock id mkdir readlink rm sed sh sleep tail touch true uname"


def checkout(path):
    shutil.copytree(SCRIPTS / "environment", path / "scripts" / "environment")
    shutil.copy(SCRIPTS / "with-firedrake", path / "scripts")
    shutil.copy(SCRIPTS.parent / "environment.yml", path)
    return path / "scripts" / "with-firedrake"


def script(path, text):
    path.parent.mkdir(exist_ok=True, parents=True)
    path.unlink(missing_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def append(path, text):
    path.write_text(f"{path.read_text()}\n{text}\n")


@pytest.fixture
def launch(tmp_path):
    """Return a function that starts the launcher on a Debian that has no conda client and no active Firedrake."""
    launcher = checkout(tmp_path)
    for route, steps in STEPS.items():
        lines = [
            f'{step}() {{ [ "$BROKEN" != {step} ]; sleep "$PAUSE"; mkdir -p "$python_prefix"; '
            f"echo {route}:{step} >>{tmp_path}/ran; }}"
            for step in [*steps, "install_tools"]
        ]
        lines.append('list_missing_packages() { echo "$MISSING"; }')
        lines.append('python_will_do() { [ "$BROKEN" != python ]; }')
        append(launcher.parent / "environment" / f"{route}.sh", "\n".join(lines))
    script(tmp_path / "bin" / "python3", "exit 1")
    script(tmp_path / "bin" / "dpkg-query", "exit 1")
    for program in PROGRAMS.split():
        (tmp_path / "bin" / program).symlink_to(shutil.which(program))

    def launch(*command, **variables):
        env = {"PATH": f"{tmp_path}/bin", "VK_FIREDRAKE_HOME": f"{tmp_path}/home"}
        env |= {"BROKEN": "", "MISSING": "", "PAUSE": "0"} | variables
        return subprocess.Popen(
            [launcher, *(command or ["echo", "ran"])],
            env=env,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # The launcher gets a group of its own that heeds Ctrl-C, even if the tests run in the background.
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    return launch


@pytest.fixture
def client(tmp_path):
    """Put a conda client on the launcher's path."""
    script(tmp_path / "bin" / "micromamba", "exit 1")


@pytest.fixture
def ran(tmp_path):
    """Return a function that lists the steps which have finished, each as ``route:step``."""
    (tmp_path / "ran").touch()
    return lambda: sorted((tmp_path / "ran").read_text().split())


def whole(route):
    return sorted(f"{route}:{step}" for step in STEPS[route])


@pytest.mark.parametrize(
    ("route", "broken"),
    [("debian", "compile_petsc"), ("debian", "build_h5py"), ("conda", "build_libsupermesh"), ("conda", "build_h5py")],
)
def test_a_failed_build_names_its_step_and_resumes(route, broken, launch, client, ran):
    process = launch(BROKEN=broken, VK_FIREDRAKE_ROUTE=route)
    output, errors = process.communicate()
    assert (process.returncode, output) == (1, "")
    assert "error: the step" in errors and f"logs/{broken}.log" in errors
    assert launch(VK_FIREDRAKE_ROUTE=route).communicate()[0] == "ran\n"
    assert ran() == whole(route)
    assert launch().communicate() == ("ran\n", "")


@pytest.mark.parametrize("route", STEPS)
def test_two_starts_build_once(route, launch, client, ran):
    processes = [launch(VK_FIREDRAKE_ROUTE=route, PAUSE="0.05") for _ in range(2)]
    assert [process.communicate()[0] for process in processes] == ["ran\n"] * 2
    assert ran() == whole(route)


@pytest.mark.parametrize("name", ["micromamba", "mamba", "conda"])
def test_any_client_chooses_the_conda_route(name, launch, ran, tmp_path):
    script(tmp_path / "bin" / name, "exit 1")
    assert launch().communicate()[0] == "ran\n"
    assert ran() == whole("conda")


def test_a_client_that_is_a_shell_function_is_found_by_its_variable(launch, ran, tmp_path):
    script(tmp_path / "elsewhere" / "micromamba", "exit 1")
    assert launch(MAMBA_EXE=f"{tmp_path}/elsewhere/micromamba").communicate()[0] == "ran\n"
    assert ran() == whole("conda")


def test_the_client_is_given_the_packages_of_environment_yml_and_one_channel(launch, tmp_path):
    recipe = tmp_path / "scripts" / "environment" / "conda.sh"
    recipe.write_text(re.sub(r"install_conda_packages\(\) \{ .*", "", recipe.read_text()))
    script(tmp_path / "bin" / "conda", f'echo "$@" >{tmp_path}/arguments')
    assert launch().communicate()[0] == "ran\n"
    options, packages = (tmp_path / "arguments").read_text().split(" --override-channels --channel conda-forge ")
    listed = yaml.safe_load((tmp_path / "environment.yml").read_text())["dependencies"]
    assert options.startswith("create ")
    assert packages.split() == [entry for entry in listed if isinstance(entry, str)]

    append(tmp_path / "environment.yml", "  # A comment is no reason to install anything.")
    assert launch().communicate() == ("ran\n", "")

    listing = tmp_path / "environment.yml"
    listing.write_text(listing.read_text().replace("  - uv\n", "  - uv\n  - another-package\n"))
    assert launch().communicate()[0] == "ran\n"
    assert re.fullmatch("install .* another-package\n", (tmp_path / "arguments").read_text())


def test_a_failed_conda_route_falls_back_on_debian_for_good(launch, client, ran):
    output, errors = launch(BROKEN="install_conda_packages").communicate()
    assert output == "ran\n" and "The conda route failed" in errors
    assert launch().communicate() == ("ran\n", "")
    assert ran() == whole("debian")


def test_an_interrupted_conda_route_does_not_start_the_other(launch, client, tmp_path):
    # Like pip, this step catches the interruption and ends with an ordinary failure.
    step = "install_conda_packages() { trap 'exit 1' INT; kill -INT 0; }"
    append(tmp_path / "scripts" / "environment" / "conda.sh", step)
    process = launch()
    output, errors = process.communicate()
    assert process.returncode == 130 and output == "" and "debian" not in errors.lower()
    assert errors.endswith("Interrupted. Run the same command again to resume.\n") and "error" not in errors


@pytest.mark.parametrize("home", ["two words", "a file/home"])
def test_an_unusable_directory_does_not_start_the_other_route(home, launch, client, tmp_path):
    (tmp_path / "a file").touch()
    process = launch(VK_FIREDRAKE_HOME=f"{tmp_path}/{home}")
    (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 2 and "Set VK_FIREDRAKE_HOME" in line


@pytest.mark.parametrize("route", STEPS)
def test_a_moved_environment_works_through_a_link_and_is_refused_without(route, launch, client, tmp_path):
    where = ["sh", "-c", "echo $PETSC_DIR"]
    original = launch(*where, VK_FIREDRAKE_ROUTE=route).communicate()[0]
    moved = (tmp_path / "home").rename(tmp_path / "moved")
    process = launch(VK_FIREDRAKE_HOME=str(moved))
    assert f"was built in {tmp_path}/home/" in process.communicate()[1] and process.returncode == 2
    (tmp_path / "home").symlink_to(moved)
    for home in (moved, tmp_path / "home"):
        assert launch(*where, VK_FIREDRAKE_HOME=str(home)).communicate() == (original, "")


def test_an_environment_that_its_client_removed_is_built_again(launch, client, ran, tmp_path):
    launch().communicate()
    (environment,) = (tmp_path / "home").glob("*/env")
    environment.rmdir()
    assert launch().communicate()[0] == "ran\n"
    assert ran() == sorted(2 * whole("conda"))


def test_settings_for_another_mpi_or_python_reach_neither_the_build_nor_a_command(launch, client, tmp_path):
    append(tmp_path / "scripts" / "environment" / "conda.sh", f"build_h5py() {{ env >{tmp_path}/seen; }}")
    foreign = dict.fromkeys(("CPATH", "C_INCLUDE_PATH", "LIBRARY_PATH", "OPAL_PREFIX", "PETSC_DIR"), "/another/mpi")
    output = launch("env", PIP_USER="true", PIP_REQUIRE_VIRTUALENV="true", **foreign).communicate()[0]
    in_build = (tmp_path / "seen").read_text()
    assert "PETSC_DIR" in output and "/another/mpi" not in output + in_build
    assert {"PIP_USER=0", "PIP_REQUIRE_VIRTUALENV=0"} <= set(in_build.splitlines())


def test_a_built_environment_is_kept_unless_the_other_route_is_chosen(launch, ran, tmp_path):
    where = ["sh", "-c", "echo $PETSC_DIR"]
    debian = launch(*where).communicate()[0]
    script(tmp_path / "bin" / "micromamba", "exit 1")
    assert launch(*where).communicate() == (debian, "")
    assert not any(step.startswith("conda") for step in ran())
    assert launch(*where, VK_FIREDRAKE_ROUTE="conda").communicate()[0].endswith("-conda/env\n")
    assert launch(*where, VK_FIREDRAKE_ROUTE="debian").communicate() == (debian, "")


def test_other_packages_are_added_to_a_built_environment(launch, ran, tmp_path):
    launch().communicate()
    script(tmp_path / "bin" / "micromamba", "exit 1")
    append(tmp_path / "scripts" / "environment" / "requirements.txt", "another-package")
    assert launch().communicate()[0] == "ran\n"
    again = ["debian:install_python_packages", "debian:compile_kernels", "debian:check_environment"]
    assert ran() == sorted([*whole("debian"), *again])


@pytest.mark.parametrize("variables", [{}, {"VK_FIREDRAKE_ROUTE": "conda"}])
def test_without_debian_or_a_client_it_says_how_to_get_one(variables, launch, tmp_path):
    (tmp_path / "bin" / "dpkg-query").unlink()
    process = launch(**variables)
    assert "micromamba-installation" in process.communicate()[1]
    assert process.returncode == 1 and not (tmp_path / "home").exists()


def test_an_unknown_route_is_refused(launch):
    process = launch(VK_FIREDRAKE_ROUTE="apt")
    assert "VK_FIREDRAKE_ROUTE is 'apt'. Set it to conda or debian" in process.communicate()[1]
    assert process.returncode == 2


@pytest.mark.parametrize(
    "command", ["pytest -q", "ruff check", "sphinx-build docs", "python3 -m pytest", "mpiexec -n 2 pytest", "sh -c :"]
)
def test_the_tools_are_installed_when_first_needed(command, launch, client, ran, tmp_path):
    for program in ("pytest", "ruff", "sphinx-build", "mpiexec"):
        script(tmp_path / "bin" / program, "exit 0")
    launch("vk-firedrake", "solve", "--output", "ruff").communicate()
    launch("python3", "plate.py").communicate()
    assert ran() == whole("conda")
    for _ in range(2):
        launch(*command.split()).communicate()
    assert ran() == sorted([*whole("conda"), "conda:install_tools"])


def test_a_shell_starts_even_if_the_tools_cannot_be_installed(launch, client):
    output, errors = launch("sh", "-c", "echo job", BROKEN="install_tools").communicate()
    assert output == "job\n" and "The shell starts without the tools" in errors
    assert launch("echo", "pytest", BROKEN="install_tools").communicate()[0] == ""


@pytest.mark.parametrize(("command", "advice"), [("solve", "vk-firedrake solve"), ("pytest", "pip install")])
def test_a_command_that_an_active_environment_lacks_gets_advice(command, advice, launch, tmp_path):
    script(tmp_path / "bin" / "python3", "exit 0")
    process = launch(command)
    errors = process.communicate()[1]
    assert process.returncode == 127 and f"no command '{command}'" in errors and advice in errors


def test_a_launcher_inside_the_launchers_environment_installs_the_tools(launch, client, ran, tmp_path):
    launch().communicate()
    (prefix,) = (tmp_path / "home").iterdir()
    # This Python reports that it has Firedrake.
    script(prefix / "env" / "bin" / "python3", "exit 0")
    script(tmp_path / "bin" / "checks", f"exec {tmp_path}/scripts/with-firedrake python3 -m pytest")
    launch("checks").communicate()
    assert "conda:install_tools" in ran()


def test_an_active_firedrake_wins_over_a_chosen_route(launch, client, tmp_path):
    script(tmp_path / "bin" / "python3", "exit 0")
    assert launch("echo", "pytest", VK_FIREDRAKE_ROUTE="conda").communicate() == ("pytest\n", "")
    assert not (tmp_path / "home").exists()


def test_without_root_or_sudo_it_prints_the_command(launch, tmp_path):
    script(tmp_path / "bin" / "id", "echo 1000")
    script(tmp_path / "bin" / "sudo", "exit 1")
    assert "apt-get install -y --no-install-recommends gfortran" in launch(MISSING="gfortran").communicate()[1]
    assert not (tmp_path / "ran").exists()


def test_an_old_python_is_refused_before_anything_is_installed(launch, tmp_path):
    assert "Python 3.11 or later" in launch(BROKEN="python", MISSING="gfortran").communicate()[1]
    assert not (tmp_path / "ran").exists()


def test_a_folder_named_firedrake_is_no_installation(launch, tmp_path):
    (tmp_path / "work" / "firedrake").mkdir(parents=True)
    script(tmp_path / "bin" / "python3", f'exec {sys.executable} -S "$@"')
    assert launch(PYTHONPATH=f"{tmp_path}/work").communicate()[0] == "ran\n"
    assert (tmp_path / "ran").exists()


@pytest.mark.skipif(not shutil.which("dpkg"), reason="the Debian route asks dpkg")
def test_a_package_of_two_architectures_is_installed(tmp_path):
    script(tmp_path / "dpkg-query", 'echo "installed other"; echo "installed $(dpkg --print-architecture)"')
    command = ["bash", "-c", f". {SCRIPTS}/environment/debian.sh; list_missing_packages"]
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
