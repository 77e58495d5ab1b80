"""What each change reruns: never less than it must, and never more."""

import os
import shutil

import pytest

from mixehrs_cy.config.source import TABLE_NAMES
from tests.runtime.studies import differing, jobs_in

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("finished")]

MIXEHR_S, LASSO = "models/{}/mixehr_s/split_1_k3", "models/{}/lasso/split_1"
EVALUATION = {"evaluation/{}"}
SAVED_MODEL = {"models/{}/mixehr_s/choose", "patients/{}/mixehr_s"}
TOPIC_FIT = {MIXEHR_S} | EVALUATION | SAVED_MODEL
FITS = {LASSO} | TOPIC_FIT
TOKENS = {"tokens/{}", "tokens/matrices/{}"} | FITS
COHORT = {
    f"cohorts/{{}}/{job}" for job in ("members", "summary", "diagnostics", "split_1")
} | TOKENS


def of(jobs, cohorts=("chd", "copd")):
    return {job.format(cohort) for job in jobs for cohort in cohorts} | {"report"}


EVERYTHING = of(COHORT) | {f"tables/{name}" for name in (*TABLE_NAMES, "linkage")}


def test_nothing_reruns_after_a_rewrite_that_changes_nothing(study):
    study.change("cohorts.copd.at_risk", "2 years")
    study.change("seed", 0)
    (study.path / "raw data/audit.csv").touch()
    (study.path / "lungs.csv").write_text("code\n491\n492\n496\n")
    assert study.pending() <= {"report"}  # which quotes the study as it is written


@pytest.mark.parametrize(
    ("setting", "value", "expected"),
    [
        ("cohorts.copd.max_gap", "1 month", of(COHORT, ["copd"])),
        ("model.tau", 2, of(TOPIC_FIT)),
        ("evaluation.lasso.penalty", 2, of({LASSO} | EVALUATION)),
        (
            "evaluation.repeats",
            2,
            of({job.replace("_1", "_2") for job in (MIXEHR_S, LASSO, "cohorts/{}/split_1")})
            | of(EVALUATION),
        ),
        (
            "evaluation.methods",
            ["mixehr_s", "lasso", "ridge"],
            of({"models/{}/ridge/split_1"} | EVALUATION),
        ),
        ("evaluation.methods", ["mixehr_s"], of(EVALUATION)),
        ("report.min_count", 5, {"report"}),
    ],
    ids=["cohort", "model", "baseline", "repeat", "more methods", "fewer methods", "report"],
)
def test_a_setting_reruns_only_what_it_decides(study, setting, value, expected):
    study.change(setting, value)
    assert study.pending() == expected


def test_a_new_k_is_fitted_alone_and_taking_it_away_restores_the_results(study, finished):
    study.change("model.topics", [3, 4])
    ran = jobs_in(study.run("--", "evaluate_chd"))
    assert ran == {"models/chd/mixehr_s/split_1_k4", "models/chd/mixehr_s/choose", "evaluation/chd"}
    assert "evaluation/chd/perplexity.csv" in differing(study.results, finished.results)

    study.change("model.topics", [3])
    assert jobs_in(study.run("--", "evaluate_chd")) == ran - {"models/chd/mixehr_s/split_1_k4"}
    assert all("_k4/" in name for name in differing(study.results, finished.results))


def test_an_older_raw_file_reruns_the_cohorts_that_read_it_even_after_a_failed_try(study):
    audit = study.path / "raw data/audit.csv"
    audit.write_text("no,such,columns\n1,2,3\n")
    os.utime(audit, (1e9, 1e9))
    assert jobs_in(study.run(fails=True)) == {"tables/audit"}
    assert study.pending() == {"tables/audit", "tables/linkage"} | of(COHORT, ["chd"])


def test_a_code_list_file_reruns_its_cohort_even_under_a_site_profile_of_mtime_alone(study):
    (study.path / "lungs.csv").write_text("code\n491\n492\n")
    (study.path / "site.yaml").write_text("rerun-triggers: mtime")
    assert study.pending("--profile", "site.yaml") == of(COHORT, ["copd"])


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("sources/cleaning/dates.py", EVERYTHING),
        ("cohorts/engine.py", of(COHORT)),
        ("model/inference/loops/update.h", of(TOPIC_FIT)),
        ("methods/lasso.py", of({LASSO} | EVALUATION)),
        ("report/templates/page.css", {"report"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_code_reruns_the_jobs_that_use_it(study, file, expected):
    path = study.site / "mixehrs_cy" / file
    original = path.read_bytes()
    path.write_bytes(original + b"\n")
    try:
        assert study.pending() == expected
    finally:
        path.write_bytes(original)


def test_results_without_a_record_are_not_trusted(study):
    shutil.rmtree(study.path / ".snakemake")
    shown = study.run("--dry-run")
    assert jobs_in(shown) == EVERYTHING
    assert "results is not as the last run from this folder left it" in shown


def test_a_second_run_does_nothing(study):
    assert "Nothing to be done" in study.run()
