"""Sparse and dense products. Indices are unsigned, which spares a test for negative ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from pyscf_sos.sdp.compiled.runtime import Turn, fortran, intrinsic, kernel, own_tasks
from pyscf_sos.typing import Array

_ONE = np.uintp(1)
_PLAIN, _ADJOINT, _LOWER = map(ord, "NCL")


@kernel
def sparse_times(
    turn: Turn,
    cuts: Array,
    pointers: Array,
    indices: Array,
    values: Array,
    x: Array,
    weight: float,
    start: Array,
    out: Array,
) -> None:
    """``start + weight * matrix @ x``. An empty ``start`` is zero."""
    for task in own_tasks(turn):
        entry = np.uintp(pointers[cuts[task]])
        for row in range(cuts[task], cuts[task + 1]):
            total, end = 0.0, pointers[row + _ONE]
            while entry < end:
                total += values[entry] * x[indices[entry]]
                entry += _ONE
            out[row] = weight * total + (start[row] if len(start) else 0.0)


@kernel
def sparse_times_mirrored(
    turn: Turn,
    cuts: Array,
    pointers: Array,
    indices: Array,
    values: Array,
    x: Array,
    places: Array,
    imaginary: int,
    out: Array,
) -> None:
    """Each row goes to two ``places``. An odd one has the ``imaginary`` bit, if that is 1."""
    for task in own_tasks(turn):
        entry = np.uintp(pointers[cuts[task]])
        for row in range(cuts[task], cuts[task + 1]):
            total, end = 0.0, pointers[row + _ONE]
            while entry < end:
                total += values[entry] * x[indices[entry]]
                entry += _ONE
            upper, lower = places[row, 0], places[row, 1]
            out[lower] = -total if upper & imaginary else total
            out[upper] = total


@intrinsic(prefer_literal=True)
def _combine_lanes(typing: Any, lanes: Any, entries: Any, source: Any, out: Any) -> Any:
    """Combine so many columns in registers. A loop over a short row would mostly set itself up.

    Args:
        entries: their values, the starts of their rows, and the range of those that count.
        source, out: each an array and an offset into it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def unpacked(place: int) -> list[Any]:
            pairs = zip(signature.args[place], cgutils.unpack_tuple(builder, arguments[place]))
            return [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else context.cast(builder, value, kind, types.intp)
                for kind, value in pairs
            ]

        (values, starts, first, end), (rows, column), (target, at) = map(unpacked, (1, 2, 3))
        number, count = context.get_data_type(out[0].dtype), lanes.literal_value
        vector = ir.VectorType(number, count)
        total = cgutils.alloca_once_value(builder, ir.Constant(vector, [0.0] * count))
        with cgutils.for_range(builder, end, first) as loop:
            value, start = (builder.load(builder.gep(a, [loop.index])) for a in (values, starts))
            weights = ir.Constant(vector, None)
            for lane in range(count):
                weights = builder.insert_element(weights, value, ir.IntType(32)(lane))
            row = builder.bitcast(
                builder.gep(rows, [builder.add(start, column)]), vector.as_pointer()
            )
            term = builder.fmul(weights, builder.load(row, align=1))
            builder.store(builder.fadd(builder.load(total), term), total)
        place = builder.bitcast(builder.gep(target, [at]), vector.as_pointer())
        builder.store(builder.load(total), place, align=1)
        return context.get_dummy_value()

    return types.void(lanes, entries, source, out), generate


@kernel
def combine_rows(
    turn: Turn,
    cuts: Array,
    pointers: Array,
    sources: Array,
    values: Array,
    targets: Array,
    widths: Array,
    source: Array,
    out: Array,
) -> None:
    """A sparse matrix times a dense one, whose rows begin anywhere and differ in width."""
    for task in own_tasks(turn):
        for row in range(cuts[task], cuts[task + 1]):
            entries = values, sources, pointers[row], pointers[row + _ONE]
            target, width = targets[row], widths[row]
            # The last columns overlap those before them.
            if width >= 8:
                for column in range(0, width - 8, 8):
                    _combine_lanes(8, entries, (source, column), (out, target + column))
                _combine_lanes(8, entries, (source, width - 8), (out, target + width - 8))
            elif width > 4:
                _combine_lanes(4, entries, (source, 0), (out, target))
                _combine_lanes(4, entries, (source, width - 4), (out, target + width - 4))
            else:
                for column in range(width):
                    _combine_lanes(1, entries, (source, column), (out, target + column))


@kernel
def conjugate_rows(turn: Turn, cuts: Array, starts: Array, widths: Array, flat: Array) -> None:
    for task in own_tasks(turn):
        for row in range(cuts[task], cuts[task + 1]):
            for at in range(starts[row] + 1, starts[row] + widths[row], 2):
                flat[at] = -flat[at]


@kernel
def matrix_products(
    turn: Turn, table: Array, gemm: int, scalars: Array, left: Array, right: Array, out: Array
) -> None:
    """A line of the table has the three sides, and where each matrix begins and its stride."""
    for task in own_tasks(turn):
        rows, inner, columns, a, a_stride, b, b_stride, c, c_stride = table[task]
        # Fortran sees the transposes, so the factors swap places.
        fortran(
            gemm,
            (
                *(_PLAIN, _PLAIN, columns, rows, inner, scalars[1]),
                *(right[b:], b_stride, left[a:], a_stride, scalars[0], out[c:], c_stride),
            ),
        )


@kernel
def gram_products(
    turn: Turn, table: Array, gemm: int, syrk: int, scalars: Array, panels: Array, out: Array
) -> None:
    """Tiles of ``A A† − B B†``, for ``A`` and ``B`` side by side. Some need only a triangle."""
    for task in own_tasks(turn):
        rows, columns, a, b, width, positive, parts, c, side, triangle = table[task]
        for negative in range(1 + (positive < width)):
            inner, skip = (width - positive, parts * positive) if negative else (positive, 0)
            left, right = (panels[a + skip :], max(width, 1)), (panels[b + skip :], max(width, 1))
            sign, target = scalars[1 + negative], (scalars[negative], out[c:], side)
            if triangle:
                fortran(syrk, (_LOWER, _ADJOINT, rows, inner, sign, *left, *target))
            else:
                fortran(
                    gemm, (_ADJOINT, _PLAIN, columns, rows, inner, sign, *right, *left, *target)
                )
