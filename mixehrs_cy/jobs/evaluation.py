"""The job that turns a cohort's fits into its tables of metrics."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from mixehrs_cy.evaluation.differences import paired_differences
from mixehrs_cy.evaluation.tables import chosen_fits, metrics_table, perplexity_table
from mixehrs_cy.files import read_json, write_csv


def evaluate(
    *,
    references: Sequence[str],
    resamples: int,
    seed: int,
    fits: Sequence[Path],
    metrics: Path,
    differences: Path,
    perplexity: Path,
    scores: Path,
) -> None:
    described = [read_json(folder / "fit.json") for folder in fits]
    chosen = chosen_fits(described)
    tested = [
        pl.read_parquet(fits[i] / "scores.parquet", glob=False)
        .filter(pl.col("part") == "test", pl.col("label").is_not_null())
        .select(
            "patient_id",
            "label",
            "probability",
            method=pl.lit(described[i]["method"]),
            split=pl.lit(described[i]["split"], pl.Int64),
        )
        for i in chosen
    ]
    together = pl.concat(tested)
    write_csv(metrics_table([described[i] for i in chosen], tested), metrics)
    write_csv(paired_differences(together, references, resamples, seed), differences)
    write_csv(perplexity_table(described), perplexity)
    together.write_parquet(scores)
