import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import average_precision_score, roc_auc_score

from mixehrs_cy.report.bands import released_bands
from mixehrs_cy.report.comparison import Comparison
from mixehrs_cy.report.disclosure import Disclosure
from mixehrs_cy.report.inputs import Evaluation
from mixehrs_cy.report.usefulness import auroc_interval
from tests.report.made_up import Cohort, made_up_scores

RULES = Disclosure(10)


def scores(cases, controls, separation=1.2, seed=0):
    return made_up_scores(Cohort(cases=cases, controls=controls).members(), separation, seed)


@given(st.integers(10, 300), st.integers(10, 300), st.floats(0, 5))
def test_no_band_holds_a_small_number_of_cases_or_controls(cases, controls, separation):
    rows = scores(cases, controls, separation)
    bands = released_bands(rows, RULES)
    band = np.digitize(rows["probability"].to_numpy() + 1e-13, bands.edges)
    for label, shown in ((1, bands.cases), (0, bands.controls)):
        true = np.bincount(band[rows["label"].to_numpy() == label], minlength=len(shown))
        assert np.all((true == 0) | (true >= 10))
        assert np.all(shown % 5 == 0)
        assert np.abs(np.cumsum(shown) - np.cumsum(true)).max() <= 2


def test_nine_cases_give_no_curve():
    assert released_bands(scores(9, 500), RULES) is None


def test_the_banded_curves_have_nearly_the_exact_areas():
    rows = scores(3000, 7000)
    bands, pair = released_bands(rows, RULES), (rows["label"], rows["probability"])
    recall, precision = bands.precision_recall()
    area = -np.trapezoid(bands.sensitivity, bands.false_positive_rate)
    assert area == pytest.approx(roc_auc_score(*pair), abs=0.003)
    assert -np.trapezoid(precision, recall) == pytest.approx(
        average_precision_score(*pair), abs=0.01
    )


def test_a_balanced_sample_is_reweighted_to_what_the_whole_cohort_gives():
    cohort = scores(5000, 45_000)
    odds = pl.col("probability") / (1 - pl.col("probability")) * 9
    sample = cohort[:10_000].with_columns(probability=odds / (1 + odds))
    bands = released_bands(sample, RULES, control_weight=9)
    at = bands.edges.tolist().index(0.2)
    flagged = cohort.filter(pl.col("probability") >= 0.2)["label"]
    true, false = (share[at] for share in bands.outcomes())
    assert bands.prevalence == pytest.approx(0.1)
    assert true / (true + false) == pytest.approx(flagged.mean(), abs=0.02)
    benefit = (flagged.sum() - (1 - flagged).sum() * 0.2 / 0.8) / len(cohort)
    assert bands.net_benefit()[at] == pytest.approx(benefit, abs=0.003)
    predicted, observed, low, high = bands.calibration()
    assert observed == pytest.approx(predicted, abs=0.04)
    assert np.all((low < observed) & (observed < high))


def test_someone_tested_in_many_splits_counts_once():
    rows = pl.concat(
        scores(4, 50, seed=split).with_columns(method=pl.lit("lasso"), split=split)
        for split in range(1, 6)
    )
    metrics = pl.DataFrame({"method": "lasso", "split": 1, "auroc": 0.7})
    held_out = Comparison(Evaluation(metrics, None, None, rows)).held_out["lasso"]
    assert len(held_out) == 54
    assert released_bands(held_out, RULES) is None


def test_the_auroc_interval_has_the_width_of_the_sampling_error():
    samples = [scores(60, 140, seed=seed) for seed in range(200)]
    found = np.array(
        [
            auroc_interval(s["label"].to_numpy() == 1, s["probability"].round(1).to_numpy())
            for s in samples
        ]
    )
    first = samples[0]
    assert found[0, 0] == pytest.approx(
        roc_auc_score(first["label"], first["probability"].round(1))
    )
    assert (found[:, 2] - found[:, 1]).mean() == pytest.approx(3.92 * found[:, 0].std(), rel=0.15)
