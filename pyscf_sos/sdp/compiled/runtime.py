"""What a kernel needs: a way to share its tasks among threads, and calls of BLAS and LAPACK.

A kernel takes a ``turn`` first, and loops over :func:`own_tasks`. No task may
depend on another, nor on the thread that takes it, so the bits of a result do not either.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils, event

from pyscf_sos.sdp.compiled import while_compiling
from pyscf_sos.sdp.workers import BEGUN, CLAIMS, DONE, STRIDE
from pyscf_sos.typing import Array

F = TypeVar("F", bound=Callable[..., Any])
#: The workers' counters, the number of this call, the count of tasks done at its end, its tasks,
#: the number of the thread, and that thread's first task.
Turn = tuple[Array, int, int, int, int, int]

#: A helper waits about a millisecond for the next kernel, since waking it costs 40 µs.
_PATIENCE = 1000
_REVISION = f"_{crc32(Path(__file__).read_bytes() + bytes([BEGUN, DONE, CLAIMS, STRIDE])):x}"

#: Untyped, since callers leave out the first argument.
intrinsic: Any = extending.intrinsic


def helper(function: F) -> F:
    """It cannot allocate. Counting references to shared arrays would make the threads queue."""
    options: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy"}
    return cast(F, njit(fastmath={"contract", "reassoc", "nsz"}, **options)(function))


def kernel(function: F) -> F:
    """It is kept on disk with its helpers, if some directory can be written."""
    # Numba would notice a change only in the kernel's own file.
    function.__qualname__ += _REVISION
    compiled: Any = helper(function)
    with suppress(RuntimeError):
        compiled.enable_caching()
    return cast(F, compiled)


class _Compiling(event.Listener):
    def __init__(self) -> None:
        self._entered: list[ExitStack] = []

    def on_start(self, start: Any) -> None:
        self._entered.append(stack := ExitStack())
        if start.data["dispatcher"].__qualname__.endswith(_REVISION):
            for context in while_compiling:
                stack.enter_context(context())

    def on_end(self, end: Any) -> None:
        if self._entered:
            self._entered.pop().close()


event.register("numba:compile", _Compiling())


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic
def _read(typing: Any, counters: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_element(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counters, types.int64), generate


@intrinsic
def _add(typing: Any, counters: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counter = _element(context, builder, signature, arguments)
        return builder.atomic_rmw("add", counter, arguments[2], "seq_cst")

    return types.int64(counters, types.int64, types.int64), generate


@intrinsic
def _replace(typing: Any, counters: Any, index: Any, old: Any, new: Any) -> Any:
    """Only if the counter still has the old value. It says whether it had."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counter = _element(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(counter, *arguments[2:], "seq_cst"), 1)

    return types.boolean(counters, types.int64, types.int64, types.int64), generate


@intrinsic
def _yield_core(typing: Any) -> Any:
    """With more threads than cores, the one that is waited for may need this core."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        routine = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, routine, "sched_yield"), [])
        return context.get_dummy_value()

    return types.void(), generate


@helper
def own_tasks(turn: Turn) -> Iterator[int]:
    """The tasks that this thread wins.

    It ends when all are done, and for a helper when the next kernel has begun and the GIL is free.
    """
    counters, call, end, tasks, thread, home = turn
    shared, won = len(counters) > 0, 0
    if shared and thread == 0:
        _add(counters, BEGUN, 1)
    for step in range(tasks):
        task = (home + step) % tasks
        if shared:
            claim = _read(counters, CLAIMS + STRIDE * task)
            if claim >= call or not _replace(counters, CLAIMS + STRIDE * task, claim, call):
                continue
        won += 1
        yield task
    if shared:
        if won:
            _add(counters, DONE, won)
        while _read(counters, DONE) < end:
            _yield_core()
        for _ in range(_PATIENCE if thread else 0):
            if _read(counters, BEGUN) > call:
                break
            _yield_core()


@intrinsic
def fortran(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a routine. Arrays go as their first elements, and letters as their codes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[1], cgutils.unpack_tuple(builder, values[1])):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                integer = context.cast(builder, value, kind, types.intc)
                pointer = cgutils.alloca_once_value(builder, integer)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(values[0], routine.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate
