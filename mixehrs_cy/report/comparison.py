"""Which methods were run, how they rank, and their held-out scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from mixehrs_cy.report.inputs import Evaluation
from mixehrs_cy.report.wording import OUR_METHODS


@dataclass(frozen=True)
class Difference:
    value: float
    low: float | None
    high: float | None

    @property
    def clear(self) -> bool | None:
        """Whether the interval leaves out 0; None if there is no interval."""
        return None if self.low is None or self.high is None else self.low > 0 or self.high < 0


@dataclass(frozen=True)
class Comparison:
    evaluation: Evaluation

    @cached_property
    def summary(self) -> dict[str, dict[str, Any]]:
        """Each metric's mean and `_sd` over the splits, by method, the best first."""
        values = pl.exclude("method", "split").cast(pl.Float64).fill_nan(None)
        rows = self.evaluation.metrics.group_by("method").agg(
            values.mean(), values.std().name.suffix("_sd")
        )
        ranked = rows.sort("auroc", "method", descending=[True, False], nulls_last=True)
        return {row["method"]: row for row in ranked.iter_rows(named=True)}

    @property
    def splits(self) -> int:
        return self.evaluation.metrics["split"].n_unique()

    @property
    def best_auroc(self) -> float:
        return max(means["auroc"] or 0 for means in self.summary.values())

    @property
    def ours(self) -> list[str]:
        return [method for method in OUR_METHODS if method in self.summary]

    @property
    def best_baseline(self) -> str | None:
        return next((method for method in self.summary if method not in OUR_METHODS), None)

    @property
    def featured(self) -> list[str]:
        return self.ours + ([self.best_baseline] if self.best_baseline else [])

    def difference(self, method: str, other: str, metric: str = "auroc") -> Difference | None:
        """`method` minus `other`, where the evaluation compared the two."""
        for row in self.evaluation.differences.filter(metric=metric).iter_rows(named=True):
            value, low, high = row["difference"], row["low"], row["high"]
            if value is None:
                continue
            if (row["method"], row["reference"]) == (method, other):
                return Difference(value, low, high)
            if (row["method"], row["reference"]) == (other, method):
                return Difference(-value, high and -high, low and -low)
        return None

    @cached_property
    def held_out(self) -> dict[str, pl.DataFrame]:
        """Each patient's score from the first split that tested them.

        Counting a patient once is what lets a count of rows stand for a count of people.
        """
        scores = self.evaluation.scores
        first = pl.col("split") == pl.col("split").min().over("patient_id")
        return {method: scores.filter(method=method).filter(first) for method in self.summary}
