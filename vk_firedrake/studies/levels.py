"""A study's meshes, each with its data checked and a penalty that suits its cells."""

from collections.abc import Callable, Sequence
from typing import Any

import firedrake as fd
from firedrake.mg.utils import get_level

from ..discrete.coarse_space import CoarseSpace
from ..discrete.discretisation import Discretisation
from ..discrete.penalty import check_coercive, comfortable_penalty, default_penalty, sufficient_penalty
from ..discrete.terms.displacements import Displacements
from ..mesh.nodes import Nodes
from ..mesh.refinement import added_to_hierarchy, refine_cells, uniform_meshes
from ..runtime.memory import check_size
from ..runtime.parallel import Array, Mask
from ..runtime.petsc_options import log_stage
from .study import Study

# Below this many dofs, refactoring the whole plate is as fast as drawing a patch.
_PATCH_FROM_DOFS = 10_000
# Up to about this many dofs, a level is what it says even on a mesh that was made anew.
_MANY_DOFS = 400_000


class Levels(Sequence[Discretisation]):
    """The problem on a mesh and its uniform refinements. Making them raises any InputError before solving."""

    def __init__(
        self, study: Study, levels: int, extremes: Callable = lambda same: [same], may_let_go: bool = False
    ) -> None:
        """``extremes`` gives the data to check, if a study scales them.

        With ``may_let_go``, a load that is more than an effect can hold is for the study to find out about.
        """
        self._may_let_go = may_let_go
        self._study, problem, mesh = study, study.problem, study.problem.mesh
        levels = self._affordable(levels)
        dofs = problem.dofs_per_cell * mesh.comm.allreduce(mesh.cell_set.size) * 4.0 ** min(levels - 1, 400)
        check_size(f"level {levels}", dofs, mesh.comm, problem.factors)
        with log_stage("vk: meshes and data"):
            # Obvious faults of the data should not wait for the finest mesh.
            first = self._discretised(mesh, problem.penalty or default_penalty(problem.element_degree))
            self._check(extremes(first))
            meshes = uniform_meshes(mesh, levels, problem.outline.arcs, problem.outline.inner_arcs)
            discretes = [first, *(self._discretised(level, first.penalty) for level in meshes[1:])]
            if levels > 1:
                self._check(extremes(discretes[-1]))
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

    def coarse_space(self, index: int) -> CoarseSpace | None:
        """Return the space two levels below one of the levels, where it is worth having."""
        index = min(index, len(self) - 1)
        if index < 2 or self[index].dofs < _PATCH_FROM_DOFS or self[index].nodes.degree > 2:
            return None
        # On the first levels, vertices move too far towards an inner arc to be found on the coarse cells' lattice.
        if index < 4 and len(self._study.problem.outline.inner_arcs):
            return None
        return CoarseSpace(get_level(self[index].mesh)[0], index, self[index - 2].nodes, self[index].nodes)

    def refined(self, last: Discretisation, marked: Mask) -> Discretisation:
        """Return the problem on the last mesh with some cells refined."""
        outline = last.problem.outline
        mesh = refine_cells(last.nodes.given_mesh, marked, outline.arcs, outline.inner_arcs)
        finer = self._discretised(added_to_hierarchy(last.nodes.given_mesh, mesh), last.penalty)
        self._check([finer])
        finer.sample_everything()
        return self._with_penalty([finer], [finer])[0]

    def _check(self, discretes: list[Discretisation]) -> None:
        for discrete in discretes:
            discrete.check_data()
            if not (self._may_let_go and discrete.can_be_held):
                discrete.check_carried()
            if discrete.problem.has_edge_forces:
                Displacements(discrete, "").check_balance()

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
