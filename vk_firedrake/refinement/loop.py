"""The only loop over meshes. It takes any task through uniform levels, to an accuracy, or along the estimator."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from typing import Any, NamedTuple

from pyadjoint import stop_annotating

from ..analysis.solution import Solution
from ..analysis.validity import tolerated_penetration
from ..discrete.discretisation import Discretisation
from ..discrete.terms.stress_function import CouplingOutgrown
from ..errors import InputError, NotConvergedError, Refusal, warn
from ..mesh.refinement import hierarchy_kept
from ..runtime.memory import check_size
from ..tasks.plate_solver import PlateSolver
from ..tasks.study import Study, keeping, logger
from ..tasks.task import Answer, Effort, Handover, Task
from .accuracy import Accuracy, Shortfall, first_level, likely_shortfalls, shortfalls, unless_stalled, warning_of
from .confirming import COARSE_DOFS, is_confirmed, last_word
from .estimate import OF_COARSER, OF_FINER, Estimated
from .marking import cells_for, cells_with_most_error, grading_pays
from .meshes import Meshes, prolonged

# Only an obstacle with a jump, which no mesh resolves, gets this far.
_MAX_MESHES = 80
# Between two checks of the accuracy, the dofs grow by a factor in this range, and the bars aim this far below it.
_LEAST_GROWTH, _MOST_GROWTH, _AIM = 1.3, 4, 0.8


class Visit(NamedTuple):
    """A mesh, and a task's answer on it. After a ``refusal``, that only hands on what it was given."""

    discrete: Discretisation
    answer: Answer
    refusal: Refusal | None = None


class Plan(NamedTuple):
    """Refinement along the estimator stops at this estimator, at so many dofs, or at this accuracy.

    Without an accuracy, it may have its own ``marked_fraction``. With ``solves_fully``, no mesh is solved only as far
    as the marking needs.
    """

    estimator: float = 0
    dofs: float = math.inf
    accuracy: Accuracy | None = None
    marked_fraction: float | None = None
    solves_fully: bool = False


class History(NamedTuple):
    """The last mesh's result, a row and a state without bars for each mesh, and which limit was reached."""

    result: Estimated
    rows: list[dict[str, Any]]
    states: list[Solution]
    stopped_by: str


class Loop:
    """Takes a task from mesh to mesh, beginning with so many uniform levels."""

    def __init__(self, study: Study, task: Task, levels: int) -> None:
        self._study, self._task, self.meshes = study, task, Meshes(study, levels, task.check)
        # The answers on the meshes that have led up to the present one.
        self._earlier: list[Answer] = []
        self.kept_solver: PlateSolver | None = None
        # Whether the loop itself reads all results of the state on each mesh that is compared.
        self._reads_all = False

    def on_levels(self, first: int = 0, given: Handover | None = None, keeper: ExitStack | None = None) -> Estimated:
        """Report the last level. The loop may begin on a later level than the first, with what is ``given`` there.

        A ``keeper`` takes over the last level's solver, which is then the ``kept_solver``, with its factorisations.
        """
        coarse = self._climb(first, given)
        fine = self._visit(self.meshes[-1], Effort.REPORT, coarse, given, keeper)
        _raise_if_refused(fine, coarse)
        if coarse and coarse.refusal:
            self._study.log.warn(
                f"there are no error bars, so use more levels. The level before found: {coarse.refusal}"
            )
        return self._compared(fine, coarse)

    def on_every_level(self) -> list[Estimated]:
        """Report each level, or those that follow the last on which the plate was refused."""
        results: list[Estimated] = []
        coarse, left_out = None, None
        for level, discrete in enumerate(self.meshes, 1):
            fine = self._visit(discrete, Effort.REPORT, coarse)
            if level == len(self.meshes):
                _raise_if_refused(fine, coarse)
            results = [] if fine.refusal else [*results, self._compared(fine, coarse)]
            if fine.refusal:
                left_out = (
                    f"the levels up to {level} are too coarse, and are left out. Level {level} found: {fine.refusal}"
                )
            coarse = self._passed(fine)
        if left_out:
            self._study.log.warn(left_out)
        return results

    def to_accuracy(self, accuracy: Accuracy) -> tuple[Estimated, str]:
        """Refine until halving all cells changes the results little enough. Also return what stopped the loop."""
        self._reads_all = self._task.judges_state
        coarse = self._climb(compared=2)
        assert coarse is not None
        wanting, result = self._likely_short(coarse, accuracy), None
        checks: list[list[Shortfall]] = []
        checked: Estimated | None = None
        while True:
            # Halving is costly, so it waits until the meshes so far suggest that it will pass.
            while wanting or coarse.discrete.dofs < accuracy.least_dofs:
                if not (graded := self._graded(coarse, wanting, accuracy)):
                    break
                coarse, result = graded, None
                wanting = self._likely_short(coarse, accuracy, wanting or None)
            if result is not None:
                break
            try:
                fine = self._visit(self.meshes.halved(coarse.discrete), Effort.REPORT, coarse)
            except NotConvergedError as error:
                if not (error.terminated and checked):
                    raise
                # The solver did its part, so it is rounding that has set the limit.
                self._study.log.warn(f"the accuracy {accuracy.relative:g} was not reached, because {error}")
                return checked, "limit"
            if self._needs_finer(fine, coarse):
                coarse, wanting = self._passed(fine), []
                continue
            result = checked = self._compared(fine, coarse)
            checks.append(unless_stalled(shortfalls(result, accuracy), checks))
            wanting = [each for each in checks[-1] if each.is_curable]
            if not (wanting or _is_penetrated(result.featured)):
                break
            is_uniform = coarse.answer.solution is None or not grading_pays(fine.answer)
            if is_uniform and fine.discrete.dofs <= self._most_to_halve(accuracy):
                coarse, wanting, result = self._passed(fine), [], None
            elif not wanting and (graded := self._graded(coarse, [], accuracy)):
                coarse, result = graded, None
        self._warn_of(checks[-1], accuracy, result)
        if checks[-1] or _is_penetrated(result.featured):
            return result, "limit" if accuracy.is_promised else "max_dofs"
        return result, "accuracy"

    def along_estimator(self, plan: Plan) -> History:
        """Refine where the estimator is large, and report the last of those meshes, which is halved for its bars."""
        study, accuracy = self._study, plan.accuracy
        rows: list[dict[str, Any]] = []
        states: list[Solution] = []
        before, discrete = self._climb(compared=0), self.meshes[-1]
        next_check, short = accuracy.least_dofs if accuracy else math.inf, []

        def reached(state: Solution) -> str | None:
            return _limit_reached(state, plan, self.meshes.most_dofs, len(rows) + 1)

        def may_be_last(answer: Answer) -> bool:
            return answer.solution is None or answer.solution.dofs >= next_check or bool(reached(answer.solution))

        with keeping(rows):
            while True:
                if plan.solves_fully:
                    visit = self._visit(discrete, Effort.REPORT, before)
                else:
                    visit = self._visit(discrete, Effort.SURVEY, before, finish_if=may_be_last)
                if visit.refusal and self._needs_finer(visit, before, plan.dofs):
                    before, discrete = self._passed(visit), self.meshes.halved(discrete)
                    continue
                result = Estimated(visit.answer, self._on_halved(visit), OF_COARSER, tuple(self._earlier))
                state = result.solution
                stopped_by = reached(state)
                if accuracy and (stopped_by == "limit" or (not stopped_by and state.dofs >= next_check)):
                    short = shortfalls(result, accuracy)
                    next_check = _dofs_for(short, accuracy, discrete)
                    if not (any(each.is_curable for each in short) or _is_penetrated(state)):
                        stopped_by = "limit" if short else "accuracy"
                row = {name: getattr(state, name) for name in ("dofs", "estimator", "energy", "penetration")}
                rows.append(row | {"seconds": study.log.seconds(), "steps": state.steps[-1]})
                states.append(visit.answer.states[0])
                if stopped_by:
                    break
                if accuracy:
                    marked = cells_for(visit.answer, short, accuracy)
                else:
                    marked = cells_with_most_error(visit.answer, plan.marked_fraction)
                before, discrete = self._passed(visit), self.meshes.refined(discrete, marked)
        if stopped_by == "limit" and accuracy and short:
            self._warn_of(short, accuracy, result)
        elif stopped_by == "limit":
            study.log.warn(f"refinement stopped short of its goal, at the limit of memory or of {_MAX_MESHES} meshes.")
        return History(result, rows, states, stopped_by)

    def _visit(
        self,
        discrete: Discretisation,
        effort: Effort,
        before: Visit | None = None,
        given: Handover | None = None,
        keeper: ExitStack | None = None,
        finish_if: Callable[[Answer], bool] | None = None,
    ) -> Visit:
        """Run the task on one mesh, with what the mesh before hands over. If ``finish_if`` says so, it reports."""
        if before is not None:
            move = partial(prolonged, coarse=before.discrete, fine=discrete)
            given = before.answer.handover and before.answer.handover.moved(move)
        try:
            if discrete.problem.is_loose:
                self._task.check_carried(discrete)
            with ExitStack() as stack:
                plate = stack.enter_context(PlateSolver(self._study, discrete, self.meshes.coarse_space(discrete)))
                if self._reads_all and effort >= Effort.COMPARE:
                    plate.linearise_at_once()
                answer = self._task.run(plate, given, effort)
                if finish_if and finish_if(answer):
                    answer = self._task.run(plate, answer.handover, Effort.REPORT)
                if keeper is not None:
                    self.kept_solver = plate
                    keeper.push(stack.pop_all())
        except Refusal as refusal:
            logger.info("%9d dofs: no solution", discrete.dofs)
            # Its traceback would keep the mesh's matrices.
            return Visit(discrete, Answer(given), refusal.with_traceback(None))
        return Visit(discrete, answer)

    def _needs_finer(self, fine: Visit, coarse: Visit | None, most_dofs: float = math.inf) -> bool:
        """Return whether a refusal on either mesh leaves the halved one to decide. Raise one that stands."""
        dofs, before = fine.discrete.dofs, coarse and coarse.refusal
        has_room = dofs < min(most_dofs, COARSE_DOFS, self.meshes.most_dofs / 4)
        if fine.refusal is None:
            # Without a state on the coarser mesh, there are no error bars yet.
            return has_room and before is not None
        if has_room and not is_confirmed(fine.refusal, before, dofs):
            return True
        raise last_word(fine.refusal, before, dofs)

    def _passed(self, visit: Visit) -> Visit:
        """Note that the next mesh is made from this one."""
        self._earlier.append(visit.answer)
        return visit

    def _climb(self, first: int = 0, given: Handover | None = None, compared: int = 1) -> Visit | None:
        """Work through the uniform levels but the last, and return the visit to the last but one.

        So many of them are ``compared``. The last two always give states, which show whether a stress keeps growing.
        """
        visit = None
        for index in range(first, len(self.meshes) - 1):
            below = len(self.meshes) - 1 - index
            effort = Effort.COMPARE if below <= compared else Effort.SURVEY if below <= 2 else Effort.START
            visit = self._passed(self._visit(self.meshes[index], effort, visit, given))
        return visit

    def _most_to_halve(self, accuracy: Accuracy) -> float:
        return min(accuracy.most_dofs, self.meshes.most_dofs) / 4

    def _graded(self, visit: Visit, short: list[Shortfall], accuracy: Accuracy) -> Visit | None:
        """Refine for the results that fall short, and return the visit to the mesh that is next worth a look.

        Return None if there is no room for a finer mesh, or no state to say where it should be finer.
        """
        first, most = visit, self._most_to_halve(accuracy)
        if _LEAST_GROWTH * first.discrete.dofs > most or len(self._earlier) >= _MAX_MESHES:
            return None
        # Above degree 2, one refinement halves nearly all cells that matter. At degree 2 it takes several.
        dofs = min(_dofs_for(short, accuracy, first.discrete), most) if first.discrete.nodes.degree == 2 else 0
        while visit.answer.solution is not None:
            finer = self.meshes.refined(visit.discrete, cells_for(visit.answer, short, accuracy))
            if 4 * finer.dofs > min(2 * accuracy.most_dofs, self.meshes.most_dofs):
                break
            if finer.dofs >= dofs or len(self._earlier) >= _MAX_MESHES:
                return self._passed(self._visit(finer, Effort.COMPARE, visit))
            visit = self._passed(self._visit(finer, Effort.SURVEY, visit))
        if visit is first:
            return None
        return self._visit(visit.discrete, Effort.COMPARE, given=visit.answer.handover)

    def _likely_short(self, visit: Visit, accuracy: Accuracy, aims: list[Shortfall] | None = None) -> list[Shortfall]:
        """Return what would probably fall short if this mesh were halved, to judge by the mesh before it."""
        earlier = self._earlier[:-1]
        if visit.discrete.nodes.degree == 2 or not (earlier and earlier[-1].solution and visit.answer.solution):
            return []
        return likely_shortfalls(Estimated(visit.answer, lambda: earlier[-1], OF_FINER, earlier), accuracy, aims)

    def _compared(self, fine: Visit, coarse: Visit | None) -> Estimated:
        other = coarse and coarse.answer
        return Estimated(fine.answer, lambda: other, OF_FINER, tuple(self._earlier))

    def _on_halved(self, visit: Visit) -> Callable[[], Answer | None]:
        """Return a function that gives the answer on the halved mesh, which is solved for only if it is called."""
        study, nodes = self._study, visit.discrete.nodes

        @cache
        def answer() -> Answer | None:
            try:
                with stop_annotating(), study.options.in_force(), nodes.as_made(), hierarchy_kept(nodes.given_mesh):
                    finer = self._visit(self.meshes.halved(visit.discrete, apart=True), Effort.COMPARE, visit)
                if finer.refusal:
                    warn(f"the result is in doubt and has no error bars, since the halved mesh found: {finer.refusal}")
                return finer.answer
            except CouplingOutgrown:
                reason = "its stress is too large for the paper's coupling. Choose the conservative one."
            except InputError as error:
                reason = str(error)
            warn(f"there are no error bars, because the mesh could not be halved: {reason}")
            return None

        return answer

    def _warn_of(self, short: list[Shortfall], accuracy: Accuracy, result: Estimated) -> None:
        if short and accuracy.is_promised:
            self._study.log.warn(warning_of(short, accuracy, result))


def loop_to_accuracy(study: Study, task: Task, levels: int, accuracy: Accuracy) -> Estimated:
    """Run a task from a level on until its results have an accuracy."""
    result, stopped_by = Loop(study, task, max(levels, first_level(study.problem, accuracy) + 1)).to_accuracy(accuracy)
    result.solution.inputs["stopped_by"] = stopped_by
    return result


def loop_along_estimator(study: Study, task: Task, levels: int, plan: Plan) -> History:
    """Run a task from a level on until it reaches a limit."""
    problem = study.problem
    if plan.dofs < math.inf:
        check_size(f"max-dofs {plan.dofs}", min(plan.dofs, 1e300), problem.mesh.comm, problem.factors)
    if plan.accuracy:
        # A very coarse mesh may miss a load altogether, and then has an estimator of zero.
        levels, plan = (
            max(levels, first_level(problem, plan.accuracy)),
            plan._replace(estimator=plan.estimator or -1),
        )
    history = Loop(study, task, levels).along_estimator(plan)
    history.result.solution.inputs["stopped_by"] = history.stopped_by
    if problem.has_live_data:
        # The user's own functions may give other values later, so the bars cannot wait until they are read.
        history.result.other()
    return history


def _raise_if_refused(last: Visit, before: Visit | None) -> None:
    """The last level is the user's own choice, so no finer one is tried."""
    if last.refusal:
        raise last_word(last.refusal, before and before.refusal, last.discrete.dofs)


def _dofs_for(short: list[Shortfall], accuracy: Accuracy, discrete: Discretisation) -> float:
    """Return the dofs at which the accuracy is next worth checking. Errors fall about as the degree's power of h."""
    miss = max((each.relative for each in short), default=math.inf) / (_AIM * accuracy.relative)
    return discrete.dofs * min(max(miss ** (2 / discrete.nodes.degree), _LEAST_GROWTH), _MOST_GROWTH)


def _is_penetrated(state: Solution) -> bool:
    return state.penetration > tolerated_penetration(state.displacement)


def _limit_reached(state: Solution, plan: Plan, most_dofs: float, meshes: int) -> str | None:
    if state.estimator <= plan.estimator and not _is_penetrated(state):
        return "tolerance"
    if state.dofs >= plan.dofs:
        return "max_dofs"
    if plan.accuracy and plan.dofs == math.inf and 4 * state.dofs >= min(plan.accuracy.most_dofs, most_dofs / 2):
        return "limit"
    return "limit" if 2 * state.dofs > most_dofs or meshes >= _MAX_MESHES else None
