import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit, logit
from sklearn import metrics as peer
from sklearn.linear_model import LogisticRegression

from mixehrs_cy.evaluation import metrics
from mixehrs_cy.evaluation.metrics import METRICS, Scored, measure, measure_with_intervals


def scores(patients, seed=0, slope=1.0, intercept=0.0):
    random = np.random.default_rng(seed)
    odds = random.normal(-1, 1.5, patients)
    return (random.random(patients) < expit(slope * odds + intercept)).astype(float), expit(odds)


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 6), st.integers(0, 3)), max_size=20))
def test_weighted_and_tied_scores_agree_with_scikit_learn(rows):
    labels, steps, weights = np.array([(0, 3, 1), (1, 2, 1), *rows], float).T
    ours = Scored(labels, steps / 6).accuracy(weights[:, None])
    pair = [np.repeat(column, weights.astype(int)) for column in (labels, steps / 6)]
    assert ours["auroc"][0] == pytest.approx(peer.roc_auc_score(*pair))
    assert ours["auprc"][0] == pytest.approx(peer.average_precision_score(*pair))
    assert ours["brier"][0] == pytest.approx(peer.brier_score_loss(*pair))


@pytest.mark.parametrize(("slope", "intercept"), [(1, 0), (0.3, 0), (4, 1), (-1, -3)])
def test_calibration_agrees_with_plain_regressions_in_each_resample(slope, intercept):
    labels, probabilities = scores(500, slope=slope, intercept=intercept)
    odds, [weights] = logit(probabilities), metrics.resampled(500, 3, seed=0)
    ours = Scored(labels, probabilities).calibration(weights)
    for i, own in enumerate(weights.T):
        regression = LogisticRegression(C=np.inf, tol=1e-10).fit(odds[:, None], labels, own)
        shift = brentq(lambda at, own=own: own @ (labels - expit(odds + at)), -20, 20)
        assert ours["calibration_slope"][i] == pytest.approx(regression.coef_.item(), abs=1e-3)
        assert ours["calibration_intercept"][i] == pytest.approx(shift, abs=1e-3)


@pytest.mark.parametrize(
    ("labels", "probabilities", "known"),
    [
        ([], [], set()),
        ([np.nan], [0.5], set()),
        ([1, 1], [0.2, 0.9], {"brier"}),
        ([0, 0], [0.2, 0.9], {"brier"}),
        ([0, 1, 1], [0.5, 0.5, 0.5], set(METRICS) - {"calibration_slope"}),
        ([0, 0, 1], [0.1, 0.2, 0.9], set(METRICS) - {"calibration_slope"}),
        ([0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0.2, 0.7], set(METRICS)),
    ],
    ids=["nobody", "unlabelled", "cases", "controls", "constant", "separated", "certain"],
)
@pytest.mark.filterwarnings("error")
def test_what_has_no_value_is_none(labels, probabilities, known):
    results = measure_with_intervals(labels, probabilities, resamples=100)
    assert {name for name in METRICS if results[name]["value"] is not None} == known
    assert all(set(results[name].values()) == {None} for name in set(METRICS) - known)


def test_the_unlabelled_enter_no_metric():
    labels, probabilities = scores(50)
    assert measure([*labels, np.nan], [*probabilities, 0.9]) == measure(labels, probabilities)


@pytest.mark.parametrize(("label", "probability"), [(2, 0.5), (1, np.nan), (1, 1.5)])
def test_impossible_input_is_refused(label, probability):
    with pytest.raises(ValueError, match="must"):
        measure([0, label], [0.5, probability])


def test_intervals_cover_the_truth_about_95_times_in_100():
    truth = measure(*scores(200_000))
    runs = [measure_with_intervals(*scores(300, seed), resamples=200) for seed in range(1, 101)]
    for name in METRICS:
        covered = sum(run[name]["low"] < truth[name] < run[name]["high"] for run in runs)
        assert 87 <= covered <= 99, name


def test_intervals_do_not_depend_on_the_size_of_a_block(monkeypatch):
    whole = measure_with_intervals(*scores(200), resamples=100)
    monkeypatch.setattr(metrics, "WEIGHTS_AT_ONCE", 1400)
    for name, result in measure_with_intervals(*scores(200), resamples=100).items():
        assert result == pytest.approx(whole[name], abs=1e-3)
