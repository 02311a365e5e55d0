"""One interior-point step: Nesterov-Todd scaling, a predictor, and Mehrotra's corrector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pyscf_sos.sdp.elimination import Elimination
from pyscf_sos.sdp.program import Program, adjoints
from pyscf_sos.sdp.workers import Workers, blas_threads
from pyscf_sos.solvers.interior_point.schur import Schur
from pyscf_sos.solvers.interior_point.settings import SETTINGS
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Point(SolverState):
    """The moments ``y``, their blocks ``X`` (the slack) and the Gram matrices ``S``."""

    prefix = "ipm"
    y: Array
    slack: Array
    gram: Array


@dataclass(frozen=True, kw_only=True)
class _Predictor:
    """The step that aims at a gap of zero: its scaled ``ΔX``, and how far each side can go."""

    slack_steps: list[Array]
    primal_length: float
    dual_length: float

    @property
    def length(self) -> float:
        return min(self.primal_length, self.dual_length)


@dataclass(frozen=True, kw_only=True)
class _Direction:
    """The change of a point, with that of its blocks also in the scaled basis."""

    change: Point
    slack_steps: list[Array]
    gram_steps: list[Array]

    def plus(self, weight: float, other: _Direction) -> _Direction:
        return _Direction(
            change=Point(
                y=self.change.y + weight * other.change.y,
                slack=self.change.slack + weight * other.change.slack,
                gram=self.change.gram + weight * other.change.gram,
            ),
            slack_steps=[a + weight * b for a, b in zip(self.slack_steps, other.slack_steps)],
            gram_steps=[a + weight * b for a, b in zip(self.gram_steps, other.gram_steps)],
        )


class NewtonSystem:
    """The scaled and factorised equations at one point.

    ``rootᵀ X root = root⁻¹ S root⁻ᵀ = diag(centre)``, and the scaling is ``W = root rootᵀ``.
    """

    def __init__(
        self,
        program: Program,
        equalities: Elimination,
        schur: Schur,
        point: Point,
        workers: Workers,
        threads: int,
    ) -> None:
        self._program, self._equalities, self._point = program, equalities, point
        slacks, grams = program.cone.unpack(point.slack), program.cone.unpack(point.gram)
        self._roots, self._centres = zip(*map(_scale, slacks, grams))
        self._gap = sum(float(np.square(centre).sum()) for centre in self._centres)
        scalings = [root @ adjoints(root) for root in self._roots]
        reduced = equalities.reduce_matrix(schur(scalings, workers), workers)
        self._factor = _cholesky(reduced, threads if len(reduced) > 1000 else 1)
        self._primal_residual = program.blocks_at(point.y) - point.slack
        self._dual_residual = program.objective - program.adjoint(point.gram)
        self._drift = self._unscaled(self._scaled(self._primal_residual))

    def step(self) -> Point:
        predictor = self._predict()
        direction = self._correct(predictor, self._centring(predictor))
        return self._advance(direction, caution=0.9 + 0.09 * predictor.length)

    def _predict(self) -> _Predictor:
        y_change = self._solve(-self._point.gram - self._drift)
        slack_steps = self._scaled(self._program.matrix @ y_change + self._primal_residual)
        low, high = _extreme_eigenvalues(slack_steps, self._centres)
        return _Predictor(
            slack_steps=slack_steps,
            primal_length=1 / max(1.0, -low),
            dual_length=1 / max(1.0, 1 + high),
        )

    def _centring(self, predictor: _Predictor) -> float:
        """The share of the gap to aim at: small if the predictor gets far."""
        # With ΔS = −centre − ΔX, the gap after the predictor needs only two sums.
        steps, primal, dual = predictor.slack_steps, predictor.primal_length, predictor.dual_length
        linear = sum(float((_diagonals(d).real * c).sum()) for d, c in zip(steps, self._centres))
        square = sum(map(_squared_norm, steps))
        predicted = (1 - dual) * (self._gap + primal * linear) - dual * (linear + primal * square)
        return np.clip(predicted / self._gap, 1e-3, 1) ** max(1.0, 3 * predictor.length**2)

    def _correct(self, predictor: _Predictor, centring: float) -> _Direction:
        """The corrected direction, refined until it meets the dual equations."""
        target = centring * self._gap / self._program.cone.sizes.sum()
        sums = [_corrector(d, c, target) for d, c in zip(predictor.slack_steps, self._centres)]
        # Without an interior, as with one electron of a spin, the Gram matrix blows up if
        # infeasibility falls faster than the gap.
        removed = 1 - centring
        y_change = self._solve(self._unscaled(sums) - removed * self._drift)
        return self._refined(self._direction(y_change, sums, removed))

    def _refined(self, direction: _Direction) -> _Direction:
        """Conjugate gradients on the dual equations, preconditioned by the factor.

        Near a degenerate optimum, rounding wipes out the smallest eigenvalues of the Schur
        complement, and plain iterative refinement cannot restore them.
        """
        error = self._unmet(direction.change.gram)
        best, least = direction, np.abs(error).sum()
        search, previous = np.zeros_like(error), np.inf
        no_sums = [np.zeros_like(step) for step in direction.gram_steps]
        for _ in range(SETTINGS.most_refinements):
            if least < max(1e-10, 1e-6 * self._gap):
                break
            preconditioned = self._inverse(error)
            product = float(error @ preconditioned)
            search, previous = preconditioned + product / previous * search, product
            # Adding to the direction, not forming it anew, keeps rounding as small as the error.
            update = self._direction(self._equalities.lift(search), no_sums, 0.0)
            curvature = sum(map(_squared_norm, update.slack_steps))
            if not (product > 0 and curvature > 0):
                break
            direction = direction.plus(product / curvature, update)
            error = self._unmet(direction.change.gram)
            if (size := np.abs(error).sum()) < least:
                best, least = direction, size
        return best

    def _direction(self, y_change: Array, sums: list[Array], removed: float) -> _Direction:
        slack_change = self._program.matrix @ y_change + removed * self._primal_residual
        slack_steps = self._scaled(slack_change)
        gram_steps = [total - step for total, step in zip(sums, slack_steps)]
        change = Point(y=y_change, slack=slack_change, gram=self._unscaled(gram_steps))
        return _Direction(change=change, slack_steps=slack_steps, gram_steps=gram_steps)

    def _advance(self, direction: _Direction, caution: float) -> Point:
        """Each side takes the whole step, or the share ``caution`` of the way to the boundary."""
        primal_length, dual_length = (
            caution / max(caution, -_extreme_eigenvalues(steps, self._centres)[0])
            for steps in (direction.slack_steps, direction.gram_steps)
        )
        point, change = self._point, direction.change
        return Point(
            y=point.y + primal_length * change.y,
            slack=point.slack + primal_length * change.slack,
            gram=point.gram + dual_length * change.gram,
        )

    def _unmet(self, gram_change: Array) -> Array:
        return self._equalities.reduce(self._program.adjoint(gram_change) - self._dual_residual)

    def _solve(self, gram_change: Array) -> Array:
        """The change of ``y`` that makes up for what ``gram_change`` leaves unmet."""
        return self._equalities.lift(self._inverse(self._unmet(gram_change)))

    def _inverse(self, right: Array) -> Array:
        return linalg.lapack.dpotrs(self._factor, right, 1)[0] if len(right) else right

    def _scaled(self, vector: Array) -> list[Array]:
        matrices = self._program.cone.unpack(vector)
        return [adjoints(root) @ m @ root for root, m in zip(self._roots, matrices)]

    def _unscaled(self, matrices: list[Array]) -> Array:
        return self._program.cone.pack([r @ m @ adjoints(r) for r, m in zip(self._roots, matrices)])


def _squared_norm(matrices: Array) -> float:
    return float(np.square(np.abs(matrices) if np.iscomplexobj(matrices) else matrices).sum())


def _diagonals(matrices: Array) -> Array:
    return np.einsum("kii->ki", matrices)


def _scale(slack: Array, gram: Array) -> tuple[Array, Array]:
    lower = np.linalg.cholesky(gram)
    product = adjoints(np.linalg.cholesky(slack)) @ lower
    squares, vectors = np.linalg.eigh(adjoints(product) @ product)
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
