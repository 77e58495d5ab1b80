import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from mixehrs_cy.evaluation.differences import DIFFERENCES, paired_differences
from mixehrs_cy.evaluation.metrics import measure_with_intervals

PATIENTS = 400


def scores(split=1, first=0, **noise):
    """Each method sees one shared signal through noise of its own size."""
    random, label = np.random.default_rng(first), np.arange(PATIENTS) % 2
    signal, blur = random.normal(label), random.normal(size=PATIENTS)
    people = pl.DataFrame(
        {"patient_id": np.arange(first, first + PATIENTS).astype(str), "label": label}
    )
    return pl.concat(
        people.with_columns(
            probability=expit(signal + size * blur), method=pl.lit(name), split=split
        )
        for name, size in noise.items()
    )


def auroc_gap(table):
    return paired_differences(table, ["a"], 300, seed=0).filter(metric="auroc").row(0, named=True)


def width(result):
    return result["high"] - result["low"]


def test_the_difference_is_that_of_the_means_over_splits():
    table = pl.concat([scores(a=0, b=2), scores(2, PATIENTS // 2, a=0, b=1)])
    aurocs = [
        roc_auc_score(rows["label"], rows["probability"])
        for rows in table.partition_by("method", "split")
    ]
    gap = auroc_gap(table)
    assert gap["difference"] == pytest.approx(np.dot(aurocs, [-1, 1, -1, 1]) / 2)
    assert gap["low"] < gap["difference"] < gap["high"] < 0


def test_pairing_cancels_what_two_methods_share():
    alone = scores(a=0)
    own = measure_with_intervals(alone["label"], alone["probability"], resamples=300)["auroc"]
    assert 0 < width(auroc_gap(scores(a=0, b=0.1))) < width(own) / 5
    assert width(auroc_gap(scores(a=0, b=0))) == 0


def test_only_new_patients_narrow_the_interval():
    once = scores(a=0, b=1)
    again = pl.concat([once, scores(2, a=0, b=1)])
    others = pl.concat([once, scores(2, PATIENTS, a=0, b=1)])
    assert width(auroc_gap(again)) == pytest.approx(width(auroc_gap(once)))
    assert width(auroc_gap(others)) < 0.85 * width(auroc_gap(once))


def test_neither_row_order_nor_another_method_moves_an_interval():
    table = scores(a=0, b=1)
    assert auroc_gap(table.reverse()) == auroc_gap(table) == auroc_gap(scores(a=0, b=1, c=2))


def test_each_pair_stands_once():
    table = paired_differences(scores(a=0, b=1, c=2), ["a", "b"], 100, 0).filter(metric="brier")
    assert table.select("method", "reference").rows() == [("b", "a"), ("c", "a"), ("c", "b")]
    alone = paired_differences(scores(a=0), ["a"], 100, 0)
    assert alone.is_empty() and alone.schema == DIFFERENCES


def test_methods_tested_on_other_patients_are_refused():
    with pytest.raises(ValueError, match="same patients"):
        auroc_gap(scores(a=0, b=1)[1:])
