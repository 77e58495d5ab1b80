"""The definitions in docs/cohorts.md, run as they are written there."""

import re
from pathlib import Path

import polars as pl
import pytest
import yaml

from mixehrs_cy.cli import main
from tests.cohorts.people import OUT, check

PAGE = (Path(__file__).parents[2] / "docs" / "cohorts.md").read_text(encoding="utf-8")
HEART_FAILURE, HYPERTENSION, VARIANTS = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)


def check_example(text, table, shared):
    study = yaml.safe_load(text)
    [definition] = study["cohorts"].values()
    check(definition, table, shared=shared, lists=study["code_lists"])


def test_the_examples_are_short():
    assert max(HEART_FAILURE.count("\n"), HYPERTENSION.count("\n")) < 25


def test_heart_failure_within_a_year_of_diabetes():
    table = [
        ("medical 2010-03-15 open", 0),
        ("medical 2010-03-16 open", OUT),
        ("medical 2000-01-01 open; claim 2010-06-15 4280", OUT),
        ("medical 2000-01-01 open; claim 2010-06-16 4280", 1),
        ("medical 2000-01-01 open; discharge 2011-06-15 I509", 1),
        ("medical 2000-01-01 open; discharge 2011-06-16 I509", 0),
        ("medical 2000-01-01 open; died 2011-01-01", 0),
        ("medical 2000-01-01 2011-01-01", OUT),
    ]
    check_example(HEART_FAILURE, table, "born 1950-01-01; claim 2010-06-15 250")


def test_hypertension_by_two_claims_in_two_years():
    table = [
        ("", OUT),
        ("claim 2012-06-15 I10", 0),
        ("claim 2012-06-16 I10", OUT),
        ("discharge 2012-06-16 I10; claim 2013-06-16 I639", 1),
        ("claim 2012-06-15 I10; claim 2011-01-01 436", OUT),
        ("discharge 2020-06-01 I10", None),
    ]
    check_example(HYPERTENSION, table, "medical 2000-01-01 open; claim 2010-06-15 4019")


def test_the_variants_are_four_different_cohorts(project):
    project.define(VARIANTS)
    assert len(set(project.study.resolved_cohorts.values())) == 4


def test_the_explanation_is_what_the_command_prints(project, capsys):
    facts = """claim 2010-08-31 25000; discharge 2011-05-02 2504; fill 2011-03-01 A10AB01;
        drug 2008-01-01 2010-09-30; drug 2010-11-15 open"""
    project.write_raw({"00123": facts, "other": "claim 2014-12-31 401"})
    project.define("cohorts: {insulin: {definition: insulin}}")
    project.build_tables()
    assert main(["explain", str(project.study_file), "insulin", "00123"]) == 0
    printed = capsys.readouterr().out.replace(str(project.results), "results")
    assert f"```text\n{printed}```" in PAGE


@pytest.mark.parametrize("example", [HEART_FAILURE + "  copd: {definition: copd}\n", HYPERTENSION])
def test_the_examples_run_on_desynpuf(project, public_data, example):
    project.source = {"format": "desynpuf", "path": str(public_data / "desynpuf")}
    project.define(example)
    project.build_tables()
    for name in project.study.resolved_cohorts:
        summary = project.build_cohort(name)
        project.build_split(name)
        assert project.build_tokens(name)["members_without_tokens"] == 0
        assert min(summary["cases"], summary["controls"]) >= 30
        codes = pl.read_parquet(project.results / f"{name}.parquet")["code"]
        if name == "copd":
            assert summary["members"] == 234
        else:  # Neither outcome can be among the tokens.
            assert not codes.str.contains("^428" if name == "diabetes_hf" else "^43[0-46]").any()
