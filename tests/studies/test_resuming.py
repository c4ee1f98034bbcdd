"""A sweep is resumed only if its stored steps belong to the problem at hand."""

import firedrake as fd
import pytest

from vk_firedrake import InputError, ObstacleProblem, sweep


def test_resuming_notices_changed_terms(tmp_path):
    def run(stiffness, resume):
        springs = fd.Constant(stiffness)
        problem = ObstacleProblem("square", load=-100, terms=[lambda w: springs / 2 * w**2 * fd.dx])
        return sweep(problem, "load", steps=2, levels=2, keep_in=tmp_path, resume=resume)

    first = run(1000, resume=False)
    with pytest.raises(InputError, match="had other terms"):
        run(1001, resume=True)
    assert run(1000, resume=True).rows == first.rows


def test_a_sweep_that_ended_early_is_resumed_to_the_same_end(tmp_path):
    def run(resume):
        silicon = {"thickness": "5um", "youngs_modulus": "169GPa", "poisson_ratio": 0.3}
        with pytest.warns(match="no insulator"):
            problem = ObstacleProblem("rectangle:200um,200um", obstacle="-0.2um", voltage="1V", **silicon)
        return sweep(problem, "voltage", 60, steps=6, levels=2, keep_in=tmp_path, resume=resume)

    first, again = run(resume=False), run(resume=True)
    assert (again.rows, again.end, again.ended_by) == (first.rows, first.end, "short circuit")
