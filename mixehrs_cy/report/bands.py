"""Scores in bands of risk: the one release behind every curve and threshold.

A raw ROC curve steps once for each patient and so gives away every label in order of score. Here
a band holds no small number of cases or of controls, and its edges are round numbers.
"""

from bisect import bisect
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mixehrs_cy.report.disclosure import Disclosure

Vector = NDArray[np.float64]

MAX_BANDS = 100
_SCALE = 10_000
# Possible edges, the roundest first.
_EDGES = np.array(
    list(
        dict.fromkeys(
            edge
            for step, stop in ((5000, 1), (1000, 1), (500, 1), (100, 1), (10, 1), (1, 100))
            for edge in range(step, _SCALE // stop, step)
        )
    )
)


@dataclass(frozen=True)
class Bands:
    """Bands from the lowest risk up; `edges` lie between them.

    A control stands for `control_weight` controls of the cohort, and `risk`, the band's mean
    prediction, is on the cohort's scale too.
    """

    edges: Vector
    cases: Vector
    controls: Vector
    risk: Vector
    control_weight: float

    @property
    def sensitivity(self) -> Vector:
        """From flagging everyone, through each edge, to flagging no one."""
        return _share_above(self.cases)

    @property
    def false_positive_rate(self) -> Vector:
        return _share_above(self.controls)

    @property
    def sample_prevalence(self) -> float:
        return float(self.cases.sum() / (self.cases.sum() + self.controls.sum()))

    @property
    def prevalence(self) -> float:
        cases = self.cases.sum()
        return float(cases / (cases + self.control_weight * self.controls.sum()))

    def outcomes(self) -> tuple[Vector, Vector]:
        """True and false positives at each edge, as shares of the cohort."""
        return (
            self.prevalence * self.sensitivity[1:-1],
            (1 - self.prevalence) * self.false_positive_rate[1:-1],
        )

    def net_benefit(self) -> Vector:
        true, false = self.outcomes()
        return true - false * self.edges / (1 - self.edges)

    def precision_recall(self) -> tuple[Vector, Vector]:
        """Recall and the sample's precision, which is not linear between two edges."""
        along = np.linspace(0, len(self.cases), 4 * len(self.cases) + 1)[:-1]
        recall, rate = (
            np.interp(along, np.arange(len(values)), values)
            for values in (self.sensitivity, self.false_positive_rate)
        )
        true, false = recall * self.cases.sum(), rate * self.controls.sum()
        precision = true / np.maximum(true + false, 1e-12)
        return np.append(recall, 0), np.append(precision, precision[-1])

    def calibration(self, groups: int = 10) -> tuple[Vector, Vector, Vector, Vector]:
        """Mean prediction, observed share and its 95% Wilson interval, in like-sized groups."""
        sizes = self.cases + self.controls
        group = ((np.cumsum(sizes) - sizes / 2) * groups // sizes.sum()).astype(int)
        group = np.unique(group, return_inverse=True)[1]
        weights = self.cases + self.control_weight * self.controls
        predicted = np.bincount(group, weights * self.risk) / np.bincount(group, weights)
        cases, size, z = np.bincount(group, self.cases), np.bincount(group, sizes), 1.96
        centre = (cases + z**2 / 2) / (size + z**2)
        half = z * np.sqrt(cases * (size - cases) / size + z**2 / 4) / (size + z**2)
        observed, low, high = (
            in_cohort(np.clip(share, 0, 1), self.control_weight)
            for share in (cases / size, centre - half, centre + half)
        )
        return predicted, observed, low, high


def in_cohort(probability: Vector, control_weight: float) -> Vector:
    """A probability in the balanced sample as one in the whole cohort."""
    return probability / (probability + control_weight * (1 - probability))


def released_bands(
    scores: pl.DataFrame, rules: Disclosure, control_weight: float = 1.0
) -> Bands | None:
    """Bands of one row a patient. None when the cases or the controls are too few."""
    is_case = scores["label"].to_numpy() == 1
    if not rules.common([is_case.sum(), (~is_case).sum()]).all():
        return None
    risk = in_cohort(scores["probability"].to_numpy(), control_weight)
    cell = np.minimum((risk * _SCALE + 1e-9).astype(int), _SCALE - 1)

    def below(weights: NDArray[np.generic]) -> Vector:
        return np.append(0, np.cumsum(np.bincount(cell, weights.astype(float), _SCALE)))

    counts = np.column_stack([below(is_case), below(~is_case)])
    edges = _safe_edges(counts, rules)
    shown = np.diff([[rules.rounded(count) for count in row] for row in counts[edges]], axis=0)
    weights = np.where(is_case, 1, control_weight)
    mean_risk = np.diff(below(weights * risk)[edges]) / np.diff(below(weights)[edges])
    cases, controls = shown.astype(float).T
    return Bands(edges[1:-1] / _SCALE, cases, controls, mean_risk.round(4), control_weight)


def _safe_edges(counts_below: Vector, rules: Disclosure) -> NDArray[np.int64]:
    # A narrower band could be rounded away to nothing.
    least = max(rules.min_count, 2 * rules.rounding, counts_below[-1].sum() / MAX_BANDS)
    edges = [0, _SCALE]
    for edge in _EDGES:
        place = bisect(edges, edge)
        halves = np.diff(counts_below[[edges[place - 1], edge, edges[place]]], axis=0)
        if halves.sum(axis=1).min() >= least and not rules.small(halves):
            edges.insert(place, edge)
    return np.array(edges)


def _share_above(counts: Vector) -> Vector:
    return 1 - np.append(0, np.cumsum(counts)) / counts.sum()
