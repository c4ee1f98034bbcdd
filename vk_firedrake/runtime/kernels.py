"""How kernels are compiled. That is most of the time that a new kind of plate takes, and it happens once."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import firedrake as fd
import loopy
from pyop2.configuration import configuration


class Constant(fd.Constant):
    """A constant whose value has no say in which kernel a form needs.

    UFL sorts the operands of a sum or a product by their ``repr``, and that of Firedrake's constant begins with the
    value. Other numbers would then give another form, which has to be compiled anew.
    """

    def __repr__(self) -> str:
        return f"Constant(count={self.count():012d})"


@contextmanager
def compiling(is_hot: bool = False) -> Iterator[None]:
    """Compile any missing kernels quickly. Only a hot one, which runs at every step of a solve, is fully optimised."""
    flags, collects = configuration["cflags"], gc.isenabled()
    # The user's own flags come last, and so have the last word.
    configuration["cflags"] = flags if is_hot else f"-O1 {flags}"
    # Generating code makes millions of objects, which the collector would search again and again.
    gc.disable()
    try:
        # PyOP2 keeps the finished code, so loopy need not keep each stage of it.
        with loopy.CacheMode(False):
            yield
    finally:
        configuration["cflags"] = flags
        if collects:
            gc.enable()
