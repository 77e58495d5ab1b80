"""Differences between methods, with paired bootstrap intervals."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mixehrs_cy.evaluation.metrics import Doubles, Scored, finite, interval, resampled

COMPARED = ("auroc", "auprc", "brier")
DIFFERENCES = pl.Schema(
    dict.fromkeys(("method", "reference", "metric"), pl.String)
    | dict.fromkeys(("difference", "low", "high"), pl.Float64)
)


def paired_differences(
    scores: pl.DataFrame, references: Sequence[str], resamples: int, seed: int
) -> pl.DataFrame:
    """Each method's mean over the splits, minus that of each reference.

    Splits share patients, so they are not independent. It is the patients who are resampled, and
    each has one weight in every method and in every split that tested them.
    """
    methods = scores["method"].unique(maintain_order=True).to_list()
    pairs = [
        (method, reference)
        for place, reference in enumerate(references)
        for method in methods
        if method not in references[: place + 1]
    ]
    if not pairs:
        return pl.DataFrame(schema=DIFFERENCES)
    numbered = scores.with_columns(patient=pl.col("patient_id").rank("dense") - 1).sort("patient")
    splits = [
        _Split(rows, methods)
        for _, rows in sorted(numbered.partition_by("split", as_dict=True).items())
    ]

    def means(weights: Doubles) -> Doubles:
        """Methods by metrics by resamples, over the splits that have both classes."""
        values = np.stack([split.metrics(weights) for split in splits])
        with np.errstate(invalid="ignore"):
            return np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0)

    patients = numbered["patient"].n_unique()
    observed = dict(zip(methods, means(np.ones((patients, 1))), strict=True))
    blocks = [means(weights) for weights in resampled(patients, resamples, seed)]
    drawn = dict(zip(methods, np.concatenate(blocks, axis=2), strict=True))
    rows = [
        (
            method,
            reference,
            metric,
            finite(observed[method][i, 0] - observed[reference][i, 0]),
            *interval(drawn[method][i] - drawn[reference][i]),
        )
        for method, reference in pairs
        for i, metric in enumerate(COMPARED)
    ]
    return pl.DataFrame(rows, schema=DIFFERENCES, orient="row")


class _Split:
    def __init__(self, rows: pl.DataFrame, methods: Sequence[str]) -> None:
        each = [rows.filter(method=method) for method in methods]
        if not all(own["patient"].equals(each[0]["patient"]) for own in each):
            raise ValueError("The methods were not tested on the same patients.")
        self.patients = each[0]["patient"].to_numpy()
        self.scores = [Scored(own["label"], own["probability"]) for own in each]

    def metrics(self, weights: Doubles) -> Doubles:
        own = weights[self.patients]
        results = (scores.accuracy(own) for scores in self.scores)
        return np.array([[result[name] for name in COMPARED] for result in results])
