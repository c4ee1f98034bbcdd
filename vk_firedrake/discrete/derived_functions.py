"""Functions that are computed from a user's own, and that follow them on pyadjoint's tape too."""

from collections.abc import Callable, Sequence

import firedrake as fd
from pyadjoint import Block, get_working_tape, stop_annotating

from ..runtime.parallel import Array, same


class DerivedFunction(fd.Function):
    """A Function that is filled from some ``sources``. Firedrake's copies of it are plain values."""

    _fill: Callable[[fd.Function], object] | None = None
    _recorded: tuple[Block, list, Array] | None = None

    @classmethod
    def of(
        cls, space: fd.FunctionSpace, sources: Sequence[fd.Function], fill: Callable[[fd.Function], object]
    ) -> "DerivedFunction":
        """Return a Function that ``fill`` writes to, by operations that pyadjoint can record."""
        function = cls(space)
        function._sources, function._fill = sources, fill
        function.update()
        return function

    def update(self) -> None:
        """Take the sources' present values, off the tape."""
        if self._fill is not None:
            with stop_annotating():
                self._fill(self)

    def _ad_will_add_as_dependency(self) -> None:
        """Record how the values follow from the sources. pyadjoint calls this whenever a block is about to use them."""
        if self._fill is not None:
            for source in self._sources:
                if isinstance(source, DerivedFunction):
                    source._ad_will_add_as_dependency()
            self.update()
            # A block may ask twice, and a second record would count twice in its gradient.
            if not self._is_recorded():
                self._fill(self)
                self._recorded = get_working_tape().get_blocks()[-1], self._versions(), self.dat.data_ro.copy()
        super()._ad_will_add_as_dependency()

    def _versions(self) -> list:
        return [source.block_variable for source in self._sources]

    def _is_recorded(self) -> bool:
        if self._recorded is None or not self._sources:
            return False
        block, versions, values = self._recorded
        is_on_tape = block in reversed(get_working_tape().get_blocks()) and versions == self._versions()
        return is_on_tape and same(self.comm, values, self.dat.data_ro)
