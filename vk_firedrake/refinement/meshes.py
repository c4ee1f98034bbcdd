"""A study's meshes, each with its data checked and a penalty that suits its cells."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
from firedrake.mg.utils import get_level

from ..discrete.coarse_space import CoarseSpace
from ..discrete.discretisation import Discretisation
from ..discrete.penalty import check_coercive, comfortable_penalty, default_penalty, sufficient_penalty
from ..discrete.terms.displacements import check_in_plane
from ..mesh.nodes import Nodes
from ..mesh.refinement import added_to_hierarchy, halved_mesh, refine_cells, uniform_meshes
from ..runtime.memory import check_size, most_dofs
from ..runtime.parallel import Array, Mask
from ..runtime.petsc_options import log_stage
from ..tasks.study import Study

# Below this many dofs, refactoring the whole plate is as fast as drawing a patch.
_PATCH_FROM_DOFS = 10_000
# Up to about this many dofs, a level is what it says even on a mesh that was made anew.
_MANY_DOFS = 400_000


class Meshes(Sequence[Discretisation]):
    """The problem on a mesh and its uniform levels, from which finer meshes can be made.

    ``check`` raises an InputError if the data on a mesh are wrong, and so does that before any solving.
    """

    def __init__(self, study: Study, levels: int, check: Callable[[Discretisation], None]) -> None:
        self._study, self._check, problem, mesh = study, check, study.problem, study.problem.mesh
        levels = self._affordable(levels)
        dofs = problem.dofs_per_cell * mesh.comm.allreduce(mesh.cell_set.size) * 4.0 ** min(levels - 1, 400)
        check_size(f"level {levels}", dofs, mesh.comm, problem.factors)
        with log_stage("vk: meshes and data"):
            # Obvious faults of the data should not wait for the finest mesh.
            first = self._discretised(mesh, problem.penalty or default_penalty(problem.element_degree))
            self._checked(first)
            meshes = uniform_meshes(mesh, levels, problem.outline.arcs, problem.outline.inner_arcs)
            discretes = [first, *(self._discretised(level, first.penalty) for level in meshes[1:])]
            if levels > 1:
                self._checked(discretes[-1])
            for discrete in discretes:
                discrete.sample_everything()
            has_arcs = len(problem.outline.arcs) + len(problem.outline.inner_arcs) > 0
            self._discretes = self._with_penalty(discretes, discretes if has_arcs else [first])

    def _affordable(self, levels: int) -> int:
        """Return fewer levels if a mesh that was made to follow curves would otherwise be far larger than was meant."""
        problem, kept = self._study.problem, levels
        if not problem.is_meshed_anew or levels > 20:
            return levels
        cells = problem.mesh.comm.allreduce(problem.mesh.cell_set.size)
        least = max(problem.given_cells * 4 ** (levels - 1), _MANY_DOFS / 4 / problem.dofs_per_cell)
        while kept > 3 and cells * 4 ** (kept - 2) >= least:
            kept -= 1
        if kept < levels:
            self._study.log.warn(
                f"the mesh that follows the curves has {cells} cells in place of {problem.given_cells}, so its level "
                f"{kept} is used. That has more cells than level {levels} of the given mesh."
            )
        return kept

    def __getitem__(self, index: Any) -> Any:
        return self._discretes[index]

    def __len__(self) -> int:
        return len(self._discretes)

    @cached_property
    def most_dofs(self) -> float:
        """The most dofs that the memory allows."""
        return most_dofs(self._study.problem.mesh.comm, self._study.problem.factors)

    def coarse_space(self, discrete: Discretisation) -> CoarseSpace | None:
        """Return the space two levels below a uniform level, where it is worth having."""
        index = self.index(discrete) if discrete in self else 0
        if index < 2 or discrete.dofs < _PATCH_FROM_DOFS or discrete.nodes.degree > 2:
            return None
        # On the first levels, vertices move too far towards an inner arc to be found on the coarse cells' lattice.
        if index < 4 and len(self._study.problem.outline.inner_arcs):
            return None
        return CoarseSpace(get_level(discrete.mesh)[0], index, self[index - 2].nodes, discrete.nodes)

    def halved(self, coarse: Discretisation, apart: bool = False) -> Discretisation:
        """Return the problem on a mesh with all cells halved. One that is ``apart`` joins no other mesh's hierarchy."""
        if coarse in self[:-1]:
            return self[self.index(coarse) + 1]
        problem, mesh = coarse.problem, coarse.nodes.given_mesh
        check_size("the halved mesh", 4 * coarse.dofs, coarse.comm, problem.factors)
        with log_stage("vk: meshes and data"):
            arcs = problem.outline.arcs, problem.outline.inner_arcs
            finer = self._after(coarse, uniform_meshes(mesh, 2, *arcs)[1] if apart else halved_mesh(mesh, *arcs))
        if coarse is self[-1] and not apart:
            self._discretes.append(finer)
        return finer

    def refined(self, coarse: Discretisation, marked: Mask) -> Discretisation:
        """Return the problem on a mesh with some cells refined."""
        outline, mesh = coarse.problem.outline, coarse.nodes.given_mesh
        if coarse in self:
            # The new mesh takes the place of any finer levels in the hierarchy.
            del self._discretes[self.index(coarse) + 1 :]
        with log_stage("vk: meshes and data"):
            return self._after(
                coarse, added_to_hierarchy(mesh, refine_cells(mesh, marked, outline.arcs, outline.inner_arcs))
            )

    def _after(self, coarse: Discretisation, mesh: fd.MeshGeometry) -> Discretisation:
        finer = self._discretised(mesh, coarse.penalty)
        self._checked(finer)
        finer.sample_everything()
        return self._with_penalty([finer], [finer])[0]

    def _checked(self, discrete: Discretisation) -> None:
        self._check(discrete)
        check_in_plane(discrete)

    def _discretised(self, mesh: fd.MeshGeometry, penalty: float) -> Discretisation:
        problem = self._study.problem
        nodes = Nodes(mesh, problem.element_degree, problem.outline.arcs, problem.outline.inner_arcs)
        return Discretisation(problem, nodes, penalty, self._study.coupling)

    def _with_penalty(self, discretes: list[Discretisation], shapes: list[Discretisation]) -> list[Discretisation]:
        """Raise the default penalty, or refuse a given one, where the cells of ``shapes`` need more."""
        penalty, sufficient = discretes[0].penalty, max(map(sufficient_penalty, shapes))
        if penalty > sufficient:
            return discretes
        usual = default_penalty(self._study.problem.element_degree)
        safe = comfortable_penalty(sufficient, usual)
        if self._study.problem.penalty is None:
            # The shape of cells that were made to follow curves is not the user's concern.
            if not self._study.problem.is_meshed_anew:
                self._study.log.warn(
                    f"the mesh has stretched cells, so the penalty is raised from {usual:g} to {safe:g}."
                )
            return [discrete.variant(penalty=safe) for discrete in discretes]
        for discrete in discretes:
            check_coercive(discrete, safe)
        self._study.log.warn(
            f"the penalty {penalty:g} is close to the least that these cells allow, which can spoil the "
            f"accuracy. {safe:g} is safe."
        )
        return discretes


def prolonged(u: Array, coarse: Discretisation, fine: Discretisation) -> Array:
    """Return a function's coefficients on a finer mesh of the same hierarchy."""
    return fd.prolong(coarse.nodes.function(u), fd.Function(fine.nodes.space)).dat.data_ro.copy()
