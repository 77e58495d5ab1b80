"""Seeded balancing and 70/10/20 splits, which do not depend on the order of the rows."""

from typing import Literal

import numpy as np
import polars as pl

from mixehrs_cy.errors import UserError
from mixehrs_cy.schema import SPLIT

SplitBy = Literal["random", "index_date"]

VALIDATION_SHARE = 0.1
TEST_SHARE = 0.2
PARTS = ("train", "validation", "test")

_LABEL = pl.col("label")


def controls_to_draw(cases: int, controls: int, controls_per_case: float | None) -> int:
    if controls_per_case is None:
        return controls
    return min(controls, max(1, round(controls_per_case * cases)))


def balance(members: pl.DataFrame, controls_per_case: float | None, seed: int) -> pl.DataFrame:
    """Every case, every unlabelled member, and a random draw of the controls."""
    shuffled = _shuffled(members, seed, stream=0)
    controls = shuffled.filter(_LABEL == 0)
    drawn = controls_to_draw(len(members.filter(_LABEL == 1)), len(controls), controls_per_case)
    kept = pl.concat([shuffled.filter(_LABEL.ne_missing(0)), controls.head(drawn)])
    return kept.sort("patient_id")


def split_members(members: pl.DataFrame, by: SplitBy, seed: int, repeat: int) -> pl.DataFrame:
    """Give each member a part. The unlabelled train, and every part has both classes."""
    labelled = members.filter(_LABEL.is_not_null())
    parted = _by_date(labelled) if by == "index_date" else _at_random(labelled, seed, repeat)
    for part in PARTS:
        if parted.filter(part=part)["label"].n_unique() < 2:
            cases = int(labelled["label"].sum())
            advice = "split at random, or " if by == "index_date" else "it takes 3 of each, so "
            raise UserError(
                f"Its {cases:,} cases and {len(labelled) - cases:,} controls leave the {part} "
                f"part without both classes: {advice}widen the cohort."
            )
    unlabelled = members.filter(_LABEL.is_null()).with_columns(part=pl.lit("train"))
    return pl.concat([parted, unlabelled]).select(SPLIT.names()).sort("patient_id")


def _shuffled(members: pl.DataFrame, seed: int, stream: int) -> pl.DataFrame:
    # NumPy keeps a bit generator's raw numbers the same across versions, but not its shuffles.
    draws = np.random.PCG64([seed, stream]).random_raw(len(members))
    return members.sort("patient_id")[np.argsort(draws, kind="stable")]


def _part(place: pl.Expr, size: pl.Expr) -> pl.Expr:
    """The part of the patient at `place`, from 0, among `size`. The test part comes last."""
    size = size.cast(pl.Int64)
    test, validation = (
        (size * share).round().clip(1).cast(pl.Int64) for share in (TEST_SHARE, VALIDATION_SHARE)
    )
    return (
        pl.when(place >= size - test)
        .then(pl.lit("test"))
        .when(place >= size - test - validation)
        .then(pl.lit("validation"))
        .otherwise(pl.lit("train"))
    )


def _at_random(labelled: pl.DataFrame, seed: int, repeat: int) -> pl.DataFrame:
    part = _part(pl.int_range(pl.len()).over(_LABEL), pl.len().over(_LABEL))
    return _shuffled(labelled, seed, stream=repeat).with_columns(part=part)


def _by_date(labelled: pl.DataFrame) -> pl.DataFrame:
    if labelled["index_date"].has_nulls():
        raise UserError("It has no index dates to split by. Write 'evaluation: {split: random}'.")
    # Patients of one day share a rank, and so a part.
    return labelled.with_columns(part=_part(pl.col("index_date").rank("min") - 1, pl.len()))
