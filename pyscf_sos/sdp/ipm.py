"""An infeasible primal-dual interior-point method: Nesterov-Todd scaling, Mehrotra's corrector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.elimination import Elimination
from pyscf_sos.sdp.monitor import Monitor, Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import Repair, charged, lowest_eigenvalue
from pyscf_sos.sdp.schur import Schur
from pyscf_sos.sdp.workers import Workers, blas_threads, start_workers
from pyscf_sos.typing import Array

_MOST_STEPS = 100
_PATIENCE = 6


def step_cost(program: Program) -> float:
    """The rough time of one step, in seconds of a typical core."""
    variables, cone = program.matrix.shape[1], program.cone
    elements = np.diff(program.matrix.indptr[cone.starts])
    touched = np.minimum(variables, elements)
    products = float(cone.sizes**2 @ (2e-9 * touched + 1e-10 * elements))
    return 1e-11 * variables**3 + products + 3e-9 * float(touched @ touched) + 3e-3


def _transpose(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)


def _diagonals(matrices: Array) -> Array:
    return np.einsum("kii->ki", matrices)


@dataclass(frozen=True)
class _Point:
    y: Array
    slack: Array
    gram: Array


class InteriorPoint:
    """Set up once for a program, and then solved for any of its objectives."""

    def __init__(self, program: Program) -> None:
        self._schur = Schur(program)
        self._equalities = Elimination(program)
        self._path: list[_Point] = []

    def solve(self, program: Program, monitor: Monitor) -> None:
        monitor.solver = "ipm"
        useful = monitor.threads if step_cost(program) > 0.05 else 1
        with start_workers(monitor.threads, useful) as workers:
            point = self._start(program, monitor)
            try:
                self._follow(program, point, monitor, workers)
                if self._restarted and not monitor.converged and monitor.limit is None:
                    self._path = []
                    self._follow(program, self._cold_start(program), monitor, workers)
            except KeyboardInterrupt:
                monitor.interrupted = True
            self._finish(program, self._path[-1] if self._path else point, monitor, workers)

    def _cold_start(self, program: Program) -> _Point:
        identity = program.cone.identity()
        size = float(np.abs(program.objective).max(initial=0.0)) or 1.0
        return _Point(self._equalities.particular, identity, 0.3 * size * identity)

    def _start(self, program: Program, monitor: Monitor) -> _Point:
        """The checkpoint, or the last point of the previous path that suits this objective."""
        self._restarted = True
        if not self._path and "ipm_y" in monitor.state:
            return _Point(*(monitor.state[f"ipm_{name}"] for name in ("y", "slack", "gram")))
        while self._path:
            point = self._path.pop()
            residual = self._equalities.reduce(program.objective - program.adjoint(point.gram))
            if point.slack @ point.gram >= np.linalg.norm(residual):
                return point
        self._restarted = False
        return self._cold_start(program)

    def _follow(self, program: Program, point: _Point, monitor: Monitor, workers: Workers) -> None:
        best, stalled = np.inf, 0
        for _ in range(_MOST_STEPS):
            self._path.append(point)
            try:
                point = self._step(program, point, workers, monitor.threads)
            except np.linalg.LinAlgError:
                return
            monitor.iteration += 1
            error = self._report(program, point, monitor, workers)
            best, stalled = (error, 0) if error < 0.9 * best else (best, stalled + 1)
            if monitor.converged or monitor.limit or stalled >= _PATIENCE:
                break
        self._path.append(point)

    def _report(self, program: Program, point: _Point, monitor: Monitor, workers: Workers) -> float:
        """Record a point, and return a measure of its distance from the optimum."""
        residual = program.objective - program.adjoint(point.gram)
        dual = charged(program, point.gram, self._equalities.multipliers(residual))
        blocks = program.blocks_at(point.y)
        value = float(program.constant + program.objective @ point.y)
        violation = float(np.linalg.norm(blocks - point.slack))
        estimate = value - float(point.gram @ (blocks - point.slack))
        # An exact identity is part of convergence, so a visible residual waits for the repair.
        exact = program.dual_value(dual.gram, dual.multipliers) - dual.bound < 1e-8
        monitor.record(dual if exact else None, Primal(point.y, value, violation, estimate))
        monitor.save({f"ipm_{name}": array for name, array in vars(point).items()})
        gap = float(point.slack @ point.gram)
        if not exact and max(gap, violation) < 0.5 * monitor.conv_tol:
            monitor.record(Repair(Affine(program, workers), workers)(point.gram), None)
        return max(gap, violation, float(np.linalg.norm(self._equalities.reduce(residual))))

    def _finish(self, program: Program, point: _Point, monitor: Monitor, workers: Workers) -> None:
        if not monitor.converged:
            value = float(program.constant + program.objective @ point.y)
            lowest = lowest_eigenvalue(program.cone, program.blocks_at(point.y), workers)
            dual = Repair(Affine(program, workers), workers)(point.gram)
            monitor.record(dual, Primal(point.y, value, max(0.0, -lowest), value))
        monitor.save(monitor.state, final=True)

    def _step(self, program: Program, point: _Point, workers: Workers, threads: int) -> _Point:
        cone, matrix, equalities = program.cone, program.matrix, self._equalities
        # rootᵀ X root = root⁻¹ S root⁻ᵀ = diag(centre), and the scaling is W = root rootᵀ.
        roots, centres = zip(*map(_scale, cone.unpack(point.slack), cone.unpack(point.gram)))
        scalings = [root @ _transpose(root) for root in roots]
        schur = equalities.reduce_matrix(self._schur(scalings, workers))
        factor = _cholesky(schur, threads if len(schur) > 1000 else 1)
        primal_residual = program.blocks_at(point.y) - point.slack
        dual_residual = program.objective - program.adjoint(point.gram)

        def scaled(vector: Array) -> list[Array]:
            return [_transpose(r) @ m @ r for r, m in zip(roots, cone.unpack(vector))]

        def unscaled(matrices: list[Array]) -> Array:
            return cone.pack([r @ m @ _transpose(r) for r, m in zip(roots, matrices)])

        def newton(gram_change: Array) -> Array:
            right = equalities.reduce(program.adjoint(gram_change) - dual_residual)
            return equalities.lift(
                linalg.lapack.dpotrs(factor, right, 1)[0] if len(right) else right
            )

        drift = unscaled(scaled(primal_residual))
        slack_steps = scaled(matrix @ newton(-point.gram - drift) + primal_residual)
        low, high = _extreme_eigenvalues(slack_steps, centres)
        primal_step, dual_step = 1 / max(1.0, -low), 1 / max(1.0, 1 + high)
        gap = sum(float(np.square(c).sum()) for c in centres)
        # With ΔS = −centre − ΔX, the gap after the predictor needs only two sums.
        linear = sum(float((_diagonals(d) * c).sum()) for d, c in zip(slack_steps, centres))
        square = sum(float(np.square(d).sum()) for d in slack_steps)
        predicted = (1 - dual_step) * (gap + primal_step * linear)
        predicted -= dual_step * (linear + primal_step * square)
        exponent = max(1.0, 3 * min(primal_step, dual_step) ** 2)
        centring = np.clip(predicted / gap, 1e-3, 1) ** exponent
        target = centring * gap / cone.sizes.sum()
        # Without an interior, as with one electron of a spin, the Gram matrix blows up if
        # infeasibility falls faster than the gap.
        primal_residual *= 1 - centring
        drift *= 1 - centring

        sums = [_corrector(d, c, target) for d, c in zip(slack_steps, centres)]
        y_change = newton(unscaled(sums) - drift)
        for remaining in (2, 1, 0):
            slack_change = matrix @ y_change + primal_residual
            slack_steps = scaled(slack_change)
            gram_steps = [total - d for total, d in zip(sums, slack_steps)]
            gram_change = unscaled(gram_steps)
            error = equalities.reduce(program.adjoint(gram_change) - dual_residual)
            if not remaining or np.abs(error).sum() < max(1e-10, 1e-6 * gap):
                break
            y_change = y_change + newton(gram_change)

        caution = 0.9 + 0.09 * min(primal_step, dual_step)
        primal_step = caution / max(caution, -_extreme_eigenvalues(slack_steps, centres)[0])
        dual_step = caution / max(caution, -_extreme_eigenvalues(gram_steps, centres)[0])
        return _Point(
            point.y + primal_step * y_change,
            point.slack + primal_step * slack_change,
            point.gram + dual_step * gram_change,
        )


def _scale(slack: Array, gram: Array) -> tuple[Array, Array]:
    lower = np.linalg.cholesky(gram)
    product = _transpose(np.linalg.cholesky(slack)) @ lower
    squares, vectors = np.linalg.eigh(_transpose(product) @ product)
    if not squares.min() > 0:
        raise np.linalg.LinAlgError("the iterate has reached the boundary")
    return lower @ vectors * squares[:, None, :] ** -0.25, np.sqrt(squares)


def _corrector(slack_step: Array, centre: Array, target: float) -> Array:
    """The scaled ``ΔX + ΔS`` that aims at ``target``, with the predictor's second-order term."""
    mean = 0.5 * (centre[:, :, None] + centre[:, None, :])
    total = slack_step + slack_step @ slack_step / mean
    _diagonals(total)[:] += target / centre - centre
    return total


def _extreme_eigenvalues(steps: list[Array], centres: tuple[Array, ...]) -> tuple[float, float]:
    """The range of the eigenvalues of the steps, relative to the current point."""
    low, high = np.inf, -np.inf
    for step, centre in zip(steps, centres):
        values = np.linalg.eigvalsh(step / np.sqrt(centre[:, :, None] * centre[:, None, :]))
        low, high = min(low, values.min()), max(high, values.max())
    return low, high


def _cholesky(matrix: Array, threads: int) -> Array:
    """Factor a matrix that rounding may have made slightly indefinite."""
    if not matrix.size:
        return matrix
    diagonal = matrix.diagonal().copy()
    with blas_threads(threads):
        for nudge in (1e-15, 1e-13, 1e-11, 1e-9):
            np.fill_diagonal(matrix, diagonal * (1 + nudge))
            factor, info = linalg.lapack.dpotrf(matrix, lower=1, clean=0)
            if info == 0:
                return factor
    raise np.linalg.LinAlgError("the Schur complement is not positive definite")
