"""Logistic regression with one prior variance for each group of columns, chosen by the evidence.

Everything goes through products with the design, so the cost follows its number of entries.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.special import expit

Array = NDArray[np.float64]

# With seven simulations the noise that they add is a seventh of the data's own.
SIMULATIONS = 7
EVIDENCE_ROUNDS = 12
MAX_NEWTON_STEPS = 30
MAX_GRADIENT_STEPS = 60
INTERCEPT_VARIANCE = 100.0


@dataclass(frozen=True, eq=False)
class Design:
    """Patients by columns: a few dense ones, the first of them constant, then many sparse ones."""

    dense: NDArray[np.float32]
    sparse: sparse.csr_array

    def __getitem__(self, rows: NDArray[np.intp]) -> Self:
        return type(self)(self.dense[rows], self.sparse[rows])

    @property
    def n_dense(self) -> int:
        return self.dense.shape[1]

    @cached_property
    def squared(self) -> sparse.csr_array:
        parts = self.sparse.data**2, self.sparse.indices, self.sparse.indptr
        return sparse.csr_array(parts, self.sparse.shape)

    def times(self, weights: Array) -> Array:
        single = weights.astype(np.float32)
        return self.dense @ single[: self.n_dense] + self.sparse @ single[self.n_dense :]

    def transposed_times(self, values: Array) -> Array:
        single = values.astype(np.float32, copy=False)
        return np.concatenate([self.dense.T @ single, self.sparse.T @ single], dtype=np.float64)


class Curvature:
    """The posterior precision X'WX + 1/variances, and solutions of systems in it."""

    def __init__(self, design: Design, information: Array, variances: Array) -> None:
        self.design = design
        self.information = information.astype(np.float32)[:, None]
        self.precisions = 1 / variances[:, None]
        split = design.n_dense
        weighted = design.dense * np.sqrt(information)[:, None]
        block = weighted.T @ weighted + np.diag(1 / variances[:split])
        self.dense_inverse = linalg.inv(block, assume_a="pos")
        self.diagonal = design.squared.T @ self.information + self.precisions[split:]

    def times(self, vectors: Array) -> Array:
        scores = self.information * self.design.times(vectors)
        return self.design.transposed_times(scores) + self.precisions * vectors

    def solve(self, targets: Array, start: Array, tolerance: float) -> Array:
        """Preconditioned conjugate gradients on every column of `targets` at once."""
        solution = start.copy()
        residual = targets - self.times(start) if start.any() else targets.copy()
        direction = self._precondition(residual)
        size = _dots(residual, direction)
        enough = size * tolerance**2
        for _ in range(MAX_GRADIENT_STEPS):
            if np.all(size <= enough):
                break
            image = self.times(direction)
            step = _ratio(size, _dots(direction, image))
            solution += step * direction
            residual -= step * image
            eased = self._precondition(residual)
            size, before = _dots(residual, eased), size
            direction = eased + _ratio(size, before) * direction
        return solution

    def _precondition(self, vectors: Array) -> Array:
        split = self.design.n_dense
        return np.vstack([self.dense_inverse @ vectors[:split], vectors[split:] / self.diagonal])


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->j", left, right)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _local_fit(
    design: Design, labels: Array, variances: Array, weights: Array
) -> tuple[Curvature, Array]:
    """The curvature and gradient of the log posterior at `weights`."""
    fitted = expit(design.times(weights).astype(np.float64))
    gradient = design.transposed_times(labels - fitted) - weights / variances
    return Curvature(design, fitted * (1 - fitted), variances), gradient


def _advance(
    design: Design, labels: Array, variances: Array, weights: Array, step: Array
) -> tuple[Array, float]:
    """Take as much of `step` as raises the log posterior. Also gives the rise."""
    scores, change = (design.times(v).astype(np.float64) for v in (weights, step))

    def log_posterior(share: float) -> float:
        misfit = np.logaddexp(0, (1 - 2 * labels) * (scores + share * change)).sum()
        return float(-misfit - 0.5 * np.sum((weights + share * step) ** 2 / variances))

    before = log_posterior(0)
    for share in 0.5 ** np.arange(12):
        if (rise := log_posterior(share) - before) > 0:
            return weights + share * step, rise
    return weights, 0.0


def posterior_mode(
    design: Design, labels: Array, variances: Array, start: Array, tolerance: float = 1e-5
) -> Array:
    """The most probable weights, by Newton steps until one gains under `tolerance` a patient."""
    weights = start
    for _ in range(MAX_NEWTON_STEPS):
        curvature, gradient = _local_fit(design, labels, variances, weights)
        step = curvature.solve(gradient[:, None], np.zeros((len(weights), 1)), 0.05)[:, 0]
        weights, rise = _advance(design, labels, variances, weights, step)
        if rise < tolerance * len(labels):
            break
    return weights


def choose_variances(
    design: Design, labels: Array, groups: NDArray[np.intp], start: Array, seed: int
) -> tuple[Array, Array]:
    """Each column's prior variance, and weights near the mode. Group 0 keeps its variance.

    The evidence is highest where each group's fitted weights are as large as those fitted to data
    simulated from the prior (MacKay's fixed point), so each round rescales a group by that ratio.
    """
    rng = np.random.default_rng(seed)
    prior_draws = rng.choice([-1.0, 1.0], (len(groups), SIMULATIONS))
    prior_draws[groups == 0] = 0
    noise = rng.choice([-1.0, 1.0], (len(labels), SIMULATIONS))
    variances = start.copy()
    weights = posterior_mode(design, labels, variances, np.zeros(len(groups)), 1e-2)
    solutions = np.zeros((len(groups), 1 + SIMULATIONS))
    for _ in range(EVIDENCE_ROUNDS):
        curvature, gradient = _local_fit(design, labels, variances, weights)
        scores = design.times(np.sqrt(variances)[:, None] * prior_draws)
        simulated = curvature.information * scores + np.sqrt(curvature.information) * noise
        targets = np.column_stack([gradient, design.transposed_times(simulated)])
        solutions[:, 0] = 0
        solutions = curvature.solve(targets, solutions, 0.1 if solutions.any() else 0.01)
        weights, _ = _advance(design, labels, variances, weights, solutions[:, 0])
        observed = np.bincount(groups, weights**2 / variances)
        expected = np.bincount(groups, np.mean(solutions[:, 1:] ** 2, axis=1) / variances)
        change = np.clip((observed + 1e-3) / (expected + 1e-3), 0.2, 5)
        change[0] = 1
        variances *= change[groups]
    return variances, weights
