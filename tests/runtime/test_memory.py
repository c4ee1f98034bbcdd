import resource

import pytest

from vk_firedrake.runtime.memory import cgroup_limits


@pytest.mark.parametrize(
    ("line", "folder", "file"),
    [("0::/slurm/job/step", "", "memory.max"), ("4:cpu,memory:/slurm/job/step", "memory", "memory.limit_in_bytes")],
)
def test_a_jobs_limit_is_found_above_the_processs_own_group(tmp_path, line, folder, file):
    job = tmp_path / folder / "slurm" / "job"
    (job / "step").mkdir(parents=True)
    (job / file).write_text("12345\n")
    (job / "step" / file).write_text("max\n")
    (tmp_path / "groups").write_text(f"7:pids:/other\n{line}\n")
    assert list(cgroup_limits(tmp_path / "groups", tmp_path)) == [12345]


@pytest.mark.slow
def test_ulimit_refuses_a_level_that_the_machine_could_hold(shell):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)

    result = shell("-m", "vk_firedrake", "solve", "example1", "--levels", 9, preexec_fn=limit)
    assert result.returncode == 2 and "GiB of memory" in result.stderr and "Traceback" not in result.stderr
