"""Uses of a control that pyadjoint's tape misses. Each would make a gradient wrong without a word."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import firedrake as fd
from pyadjoint import AdjFloat, Block, Tape, annotate_tape, get_working_tape
from ufl import BaseForm
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from ..discrete.derived_functions import DerivedFunction
from ..errors import InputError
from ..inputs.snapshots import live_in

USE_REAL = 'Make it a Function in the space "R", as in Function(FunctionSpace(mesh, "R", 0), val=1).'


def named_by(function: Callable) -> list[Any]:
    """Return the AdjFloats, Constants and Functions that a callable's variables hold, and those of its helpers."""
    found: dict[int, Any] = {}
    seen, waiting = set(), [function]
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, AdjFloat | Expr):
            found |= {id(each): each for each in ([item] if isinstance(item, AdjFloat) else live_in(item))}
        elif isinstance(item, Mapping | list | tuple):
            # UFL would show a Constant or a Function that is taken from a list, and its neighbours may be unused.
            values = item.values() if isinstance(item, Mapping) else item
            waiting += [each for each in values if isinstance(each, AdjFloat)]
        elif item is function or (inspect.isfunction(item) and item.__module__ == _module_of(function)):
            waiting += _variables(item)
    return list(found.values())


def _module_of(function: Callable) -> str | None:
    return getattr(function.func if isinstance(function, partial) else function, "__module__", None)


def _variables(function: Any) -> Iterator[Any]:
    if isinstance(function, partial):
        yield from (function.func, *function.args, *function.keywords.values())
    elif inspect.isfunction(function):
        # A variable that has no value yet cannot be read.
        with suppress(ValueError):
            named = inspect.getclosurevars(function)
            yield from (value for _, value in sorted({**named.globals, **named.nonlocals}.items()))
        yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    elif inspect.ismethod(method := function if inspect.ismethod(function) else function.__call__):
        attributes, code = getattr(method.__self__, "__dict__", {}), getattr(method, "__code__", None)
        yield from (
            method.__func__,
            *(attributes[name] for name in (code.co_names if code else ()) if name in attributes),
        )


def unrecorded_constants(tape: Tape) -> Iterator[tuple[Block, fd.Constant]]:
    """Yield each block with each Constant in its forms that it does not depend on. Firedrake's treat them as fixed."""
    for block in tape.get_blocks():
        recorded = {id(variable.output) for variable in block.get_dependencies()}
        for value in getattr(block, "__dict__", {}).values():
            if isinstance(value, BaseForm | Expr):
                yield from ((block, each) for each in extract_type(value, fd.Constant) if id(each) not in recorded)


def zero_without_gradient(mesh: fd.MeshGeometry, constants: list[fd.Constant]) -> fd.Function:
    """Return a zero that ties a form to its Constants on the tape, so that it can refuse to misread them."""

    def record(zero: fd.Function) -> None:
        if annotate_tape():
            block = _UnrecordedBlock(constants)
            get_working_tape().add_block(block)
            block.add_output(zero.create_block_variable())

    return DerivedFunction.of(fd.FunctionSpace(mesh, "DG", 0), [], record)


class _UnrecordedBlock(Block):
    """Depends on some Constants, which must neither follow a control nor change."""

    def __init__(self, constants: list[fd.Constant]) -> None:
        super().__init__()
        for constant in constants:
            self.add_dependency(constant, no_duplicates=True)
        self._values = [constant.values().copy() for constant in constants]
        self._constants = constants

    def evaluate_adj(self, markings: bool = False) -> None:
        if any(variable.is_control or variable.is_control_dependent for variable in self.get_dependencies()):
            raise InputError(
                f"Firedrake's solver does not record a Constant, so that cannot be a control or follow one. {USE_REAL}"
            )
        if any((each.values() != values).any() for each, values in zip(self._constants, self._values, strict=True)):
            raise InputError(
                f"a Constant has changed since a solve was recorded, and the tape has lost its value. {USE_REAL}"
            )

    recompute = evaluate_tlm = evaluate_hessian = evaluate_adj


def allow_minimising(constant: fd.Constant) -> None:
    """Give a Constant the two methods that ``minimize`` needs of a control, of which Firedrake's do not work."""
    vars(constant).update(_ad_assign_numpy=_assign_numpy, _ad_convert_riesz=_as_constant)


def _assign_numpy(constant: fd.Constant, values: Any, offset: int) -> tuple[fd.Constant, int]:
    end = offset + len(constant.values())
    return fd.Constant(values[offset:end].reshape(constant.ufl_shape)), end


def _as_constant(slope: Any, riesz_map: Any = None) -> fd.Constant:
    return fd.Constant(slope)
