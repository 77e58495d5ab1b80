"""Choosing each method's number of topics, and the tables of an evaluation."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from mixehrs_cy.evaluation.metrics import METRICS, measure

Fit = Mapping[str, Any]
"""The contents of a fit.json."""

_KEYS = {"method": pl.String, "split": pl.Int64}
METRICS_TABLE = pl.Schema(
    _KEYS | dict.fromkeys((*METRICS, "fit_seconds"), pl.Float64) | {"topics": pl.Int64}
)
PERPLEXITY_TABLE = pl.Schema(
    _KEYS | {"topics": pl.Int64, "perplexity": pl.Float64, "chosen": pl.Boolean}
)


def chosen_fits(fits: Sequence[Fit]) -> list[int]:
    """For each method and split, the position of the fit with the least validation perplexity.

    Ties go to the fewest topics, as does a validation part with nothing to measure.
    """
    rivals: dict[tuple[str, int], list[int]] = {}
    for position, fit in enumerate(fits):
        rivals.setdefault((fit["method"], fit["split"]), []).append(position)
    return [
        min(own, key=lambda i: (fits[i]["perplexity"] or float("inf"), fits[i]["topics"]))
        for own in rivals.values()
    ]


def perplexity_table(fits: Sequence[Fit]) -> pl.DataFrame:
    chosen = set(chosen_fits(fits))
    rows = [{**fit, "chosen": i in chosen} for i, fit in enumerate(fits) if fit["topics"]]
    return pl.DataFrame(rows, schema=PERPLEXITY_TABLE)


def metrics_table(fits: Sequence[Fit], test_scores: Sequence[pl.DataFrame]) -> pl.DataFrame:
    rows = [
        {**fit, **measure(scores["label"], scores["probability"])}
        for fit, scores in zip(fits, test_scores, strict=True)
    ]
    return pl.DataFrame(rows, schema=METRICS_TABLE)
