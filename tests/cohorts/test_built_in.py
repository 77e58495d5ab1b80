"""The three built-in cohorts on the day before, on and after each boundary."""

from datetime import date

import pytest

from mixehrs_cy.cohorts.engine import assess
from tests.cohorts.people import OUT, check, cohort_of, extract_of, tokens_of

CHD, COPD, INSULIN = (f"definition: {name}" for name in ("chd", "copd", "insulin"))


@pytest.mark.parametrize(
    ("definition", "inside", "outside"),
    [
        (CHD, "745 7450 74689 747 74799 Q20 Q249 Q289", "744 7449 748 7480 0745 Q19 Q189 Q30"),
        (COPD, "491 49121 492 4928 496 J41 J439 J44 J449", "490 493 495 497 4091 J40 J45 J47"),
        (INSULIN, "250 25000 25093 E10 E119 E14 E149", "249 2499 251 0250 E09 E099 E15 E16"),
    ],
)
def test_codes_match_by_prefix(definition, inside, outside):
    table = [(f"claim 2010-06-15 {code}", "2010-06-15") for code in inside.split()]
    table += [(f"claim 2010-06-15 {code}", OUT) for code in outside.split()]
    check(definition, table, shared="drug 2000-01-01 open", show="index_date")


def test_chd_enters_with_any_diagnosis_on_the_day_of_the_first():
    table = [
        ("claim 2010-06-15 745", "2010-06-15"),
        ("discharge 2010-06-15 745", "2010-06-15"),
        ("claim 2010-06-15 745; discharge 2010-06-14 Q21", "2010-06-14"),
        ("claim 2010-06-15 745; discharge 2010-06-16 Q21", "2010-06-15"),
        ("claim 2010-06-15 745; claim 2001-01-01 401", "2010-06-15"),
        ("fill 2010-06-15 Q21", OUT),
        ("audit 1", OUT),
    ]
    check(CHD, table, show="index_date")


def test_chd_has_the_audits_label_or_none():
    table = [("audit 1", 1), ("audit 0", 0), ("", None), ("died 2010-06-15; audit 1", 1)]
    check(CHD, table, shared="claim 2010-06-15 745")


def test_copd_needs_a_claim_but_is_dated_by_any_diagnosis():
    table = [
        ("claim 2010-06-15 496", "2010-06-15"),
        ("discharge 2010-06-15 496", OUT),
        ("discharge 2010-06-15 496; claim 2010-06-15 401", OUT),
        ("claim 2010-06-15 496; discharge 2010-06-14 491", "2010-06-14"),
        ("claim 2010-06-15 496; discharge 2010-06-15 491", "2010-06-15"),
        ("claim 2010-06-15 496; discharge 2010-06-16 491", "2010-06-15"),
    ]
    check(COPD, table, show="index_date")


def test_copd_case_is_covered_from_two_years_before_through_index():
    table = [
        ("medical 2008-06-14 open", 1),
        ("medical 2008-06-15 open", 1),
        ("medical 2008-06-16 open", 0),
        ("medical 2000-01-01 2010-06-14", 0),
        ("medical 2000-01-01 2010-06-15", 1),
        ("medical 2000-01-01 2010-06-16", 1),
        ("medical 2000-01-01 open; died 2010-06-14", 0),
        ("medical 2000-01-01 open; died 2010-06-15", 1),
        ("medical 2000-01-01 2015-01-01; died 2010-06-14", 0),
        ("medical 2000-01-01 2015-01-01; died 2010-06-16", 1),
        ("medical 2008-06-15 open; discharge 2010-06-14 496", 0),
        ("drug 2000-01-01 open", 0),
        ("", 0),
    ]
    check(COPD, table, shared="claim 2010-06-15 496")


def test_copd_years_are_calendar_years():
    table = [
        ("claim 2012-02-29 496; medical 2010-02-28 open", 1),
        ("claim 2012-02-29 496; medical 2010-03-01 open", 0),
        ("claim 2014-02-28 496; medical 2012-02-28 open", 1),
        ("claim 2014-02-28 496; medical 2012-02-29 open", 0),
        ("claim 2013-03-01 496; medical 2011-03-01 open", 1),  # 731 days
        ("claim 2013-03-01 496; medical 2011-03-02 open", 0),  # 730 days
    ]
    check(COPD, table)


def test_spells_merge_over_a_gap_shorter_than_two_months():
    table = [
        ("medical 2000-01-01 2009-03-14; medical 2009-03-01 open", 1),  # overlapping
        ("medical 2000-01-01 2009-03-14; medical 2009-03-15 open", 1),  # touching
        ("medical 2000-01-01 2009-03-14; medical 2009-05-14 open", 1),
        ("medical 2000-01-01 2009-03-14; medical 2009-05-15 open", 0),
        ("medical 2000-01-01 2009-03-14; medical 2009-05-16 open", 0),
        ("medical 2009-05-14 open; medical 2000-01-01 2009-03-14", 1),  # out of order
        ("medical 2000-01-01 2009-03-14; drug 2009-03-15 2009-06-01; medical 2009-06-01 open", 0),
        # The day after the end is 31 December, and two months later is 28 February.
        ("medical 2000-01-01 2008-12-30; medical 2009-02-27 open", 1),
        ("medical 2000-01-01 2008-12-30; medical 2009-02-28 open", 0),
        # The day is added before the months: 1 March + 2 months, not 28 April + 1 day.
        ("medical 2000-01-01 2009-02-28; medical 2009-04-30 open", 1),
        ("medical 2000-01-01 2009-02-28; medical 2009-05-01 open", 0),
    ]
    check(COPD, table, shared="claim 2010-06-15 496")


def test_a_gap_counts_from_the_latest_end_so_far():
    long, nested = "medical 2000-01-01 2009-12-31", "medical 2001-01-01 2001-01-31"
    table = [
        (f"{long}; {nested}; medical 2010-02-28 open", 1),
        (f"{long}; {nested}; medical 2010-03-01 open", 0),
        (f"{long}; medical 2000-01-01 2000-01-01; medical 2010-02-28 open", 1),
        (f"{long}; {long}; medical 2010-01-01 2010-01-01; medical 2010-03-01 open", 1),
        (f"medical 2000-01-01 open; {nested}", 1),
        (f"medical 2000-01-01 2010-06-15; {nested}", 1),
    ]
    check(COPD, table, shared="claim 2010-06-15 496")


def test_a_merged_spell_covers_its_gaps_but_nothing_beyond_its_ends():
    table = [
        ("medical 2000-01-01 2010-05-31; medical 2010-07-01 open", 1),
        ("medical 2000-01-01 2008-05-31; medical 2008-07-01 open", 1),
        ("medical 2000-01-01 2010-05-31", 0),
        ("medical 2008-07-01 open", 0),
        ("medical 2000-01-01 2010-05-31; medical 2010-07-01 open; died 2010-06-14", 0),
    ]
    check(COPD, table, shared="claim 2010-06-15 496")


@pytest.mark.parametrize(
    ("max_gap", "last_bridged", "first_broken"),
    [
        ("0 days", "2009-03-15", "2009-03-16"),
        ("1 day", "2009-03-15", "2009-03-16"),
        ("2 days", "2009-03-16", "2009-03-17"),
        ("1 week", "2009-03-21", "2009-03-22"),
        ("1 month", "2009-04-14", "2009-04-15"),
        ("1 year", "2010-03-14", "2010-03-15"),
    ],
)
def test_max_gap_can_be_set(max_gap, last_bridged, first_broken):
    check(
        f"{{{COPD}, max_gap: {max_gap}}}",
        [(f"medical {last_bridged} open", 1), (f"medical {first_broken} open", 0)],
        shared="claim 2010-06-15 496; medical 2000-01-01 2009-03-14",
    )


def test_insulin_needs_drug_coverage_from_index_through_follow_up():
    table = [
        ("drug 2010-06-14 open", 0),
        ("drug 2010-06-15 open", 0),
        ("drug 2010-06-16 open", OUT),
        ("drug 2000-01-01 2010-12-14", OUT),
        ("drug 2000-01-01 2010-12-15", 0),
        ("drug 2000-01-01 2010-12-16", 0),
        ("drug 2000-01-01 open; died 2010-12-14", OUT),
        ("drug 2000-01-01 open; died 2010-12-15", 0),
        ("drug 2000-01-01 open; died 2010-12-16", 0),
        ("drug 2000-01-01 2010-07-31; drug 2010-09-30 open", 0),
        ("drug 2000-01-01 2010-07-31; drug 2010-10-01 open", OUT),
        ("drug 2010-06-15 open; discharge 2010-06-14 250", OUT),
        ("medical 2000-01-01 open", OUT),
    ]
    check(INSULIN, table, shared="claim 2010-06-15 250")


def test_insulin_through_follow_up_excludes_and_later_insulin_makes_a_case():
    table = [
        ("fill 2001-01-01 A10AB01", OUT),
        ("fill 2010-06-15 A10AB01", OUT),
        ("fill 2010-12-14 A10AB01", OUT),
        ("fill 2010-12-15 A10AB01", OUT),
        ("fill 2010-12-16 A10AB01", 1),
        ("fill 2020-12-31 A10A", 1),
        ("fill 2010-12-15 A10AB01; fill 2012-01-01 A10AB01", OUT),
        ("fill 2010-07-01 A10BA02; fill 2012-01-01 A10AE04", 1),
        ("fill 2012-01-01 A10BA02", 0),
        ("fill 2012-01-01 A10", 0),
    ]
    check(INSULIN, table, shared="discharge 2010-06-15 250; drug 2000-01-01 open")


def test_six_months_from_31_august_end_with_february():
    table = [
        ("claim 2010-08-31 250; drug 2000-01-01 2011-02-27", OUT),
        ("claim 2010-08-31 250; drug 2000-01-01 2011-02-28", 0),
        ("claim 2011-08-31 250; drug 2000-01-01 2012-02-28", OUT),
        ("claim 2011-08-31 250; drug 2000-01-01 2012-02-29", 0),
        ("claim 2010-08-31 250; drug 2000-01-01 open; fill 2011-02-28 A10A", OUT),
        ("claim 2010-08-31 250; drug 2000-01-01 open; fill 2011-03-01 A10A", 1),
        ("claim 2011-02-28 250; drug 2000-01-01 open; fill 2011-08-28 A10A", OUT),
        ("claim 2011-02-28 250; drug 2000-01-01 open; fill 2011-08-29 A10A", 1),
    ]
    check(INSULIN, table)


def test_only_an_open_spell_ends_at_study_end():
    table = [
        ("claim 2010-06-14 250; drug 2000-01-01 open", 0),
        ("claim 2010-06-15 250; drug 2000-01-01 open", 0),
        ("claim 2010-06-16 250; drug 2000-01-01 open", OUT),
        ("claim 2010-06-16 250; drug 2000-01-01 2011-12-31", 0),
        ("claim 2010-06-16 250; drug 2000-01-01 2011-12-31; drug 2005-01-01 open", 0),
        ("claim 2011-06-16 250; drug 2011-01-01 open", OUT),
    ]
    check(INSULIN, table, study_end=date(2010, 12, 15))


@pytest.mark.parametrize("last", ["claim {} 401", "discharge {} 401", "fill {} C10AA05"])
def test_the_study_ends_by_default_with_anyones_last_event(last, monkeypatch):
    monkeypatch.setattr("mixehrs_cy.cohorts.extract._ROWS_FOR_A_GUESS", 1)
    table = [
        (last.format("2010-12-15") + "; drug 2000-01-01 2015-01-01; died 2016-01-01", OUT),
        ("claim 2010-06-15 250; drug 2000-01-01 open", 0),
        ("claim 2010-06-16 250; drug 2000-01-01 open", OUT),
        (last.format("2001-01-01"), OUT),
    ]
    check(INSULIN, table, study_end=None)


def test_the_settings_of_a_definition_can_be_changed():
    table = [("medical 2009-06-15 open", 1), ("medical 2009-06-16 open", 0)]
    check(f"{{{COPD}, at_risk: 1 year}}", table, shared="claim 2010-06-15 496")
    table = [("claim 2010-06-15 493", 0), ("claim 2010-06-15 496", OUT)]
    check(f"{{{COPD}, codes: ['493']}}", table)
    table = [("fill 2010-07-15 A10A", OUT), ("fill 2010-07-16 A10A", 1)]
    shared = "claim 2010-06-15 250; drug 2000-01-01 2010-07-15"
    check(f"{{{INSULIN}, follow_up: 30 days}}", table, shared=shared)


@pytest.mark.parametrize(
    ("system", "insulin", "other", "lists"),
    [
        ("ahfs", "682008", "682004", None),
        ("ahfs", "68200804", "6820", None),
        ("name", "HUMAN INSULIN NPH", "METFORMIN", None),
        ("din", "02245689", "02245688", {"insulin": {"din": [2245689]}}),
        ("ndc", "00088222033", "00088222133", {"insulin": {"ndc": ["0088-2220"]}}),
    ],
)
def test_insulin_in_other_drug_systems(system, insulin, other, lists):
    table = [(f"fill 2012-01-01 {insulin}", 1), (f"fill 2012-01-01 {other}", 0)]
    shared = "claim 2010-06-15 250; drug 2000-01-01 open"
    check(INSULIN, table, shared=shared, drug_codes=system, lists=lists)


RECORD = """drug 2000-01-01 open; claim 2001-01-01 401; claim 2010-06-14 401;
    claim 2010-06-15 {}; claim 2010-06-15 272; discharge 2010-06-15 428;
    claim 2010-06-16 401; claim 2010-06-16 585; discharge 2010-06-16 410; fill 2012-01-01 A10A"""


def test_no_event_after_index_reaches_the_insulin_tokens():
    expected = {"gp 401": 2, "gp 250": 1, "gp 272": 1, "hospital 428": 1}
    assert tokens_of(INSULIN, RECORD.format(250)) == expected
    assert tokens_of(f"{{{INSULIN}, tokens: {{drugs: true}}}}", RECORD.format(250)) == expected


@pytest.mark.parametrize(("definition", "code"), [(CHD, 745), (COPD, 496)])
def test_chd_and_copd_tokens_are_the_whole_record(definition, code):
    expected = {"gp 401": 3, "gp 272": 1, "gp 585": 1, "hospital 428": 1, "hospital 410": 1}
    assert tokens_of(definition, RECORD.format(code)) == expected | {f"gp {code}": 1}


def test_only_insulin_is_balanced():
    ratios = [cohort_of(definition).controls_per_case for definition in (CHD, COPD, INSULIN)]
    assert ratios == [None, None, 1]


def test_attrition_counts_each_patient_at_the_first_step_that_removes_them():
    diabetic, covered = "claim 2010-06-15 250", "drug 2000-01-01 open"
    early = "fill 2010-01-01 A10A"
    people = [covered, diabetic, f"{diabetic}; {early}", f"{diabetic}; {covered}; {early}"]
    people += [f"{diabetic}; {covered}"] * 3
    assert assess(cohort_of(INSULIN).rules, extract_of(people)).attrition().rows() == [
        ("Any diagnosis of diabetes", 6, 0),
        (
            "Continuous drug coverage from the index date to 6 months after that date "
            "(both days included)",
            4,
            2,
        ),
        ("No dispensation of insulin up to and including 6 months after the index date", 3, 1),
    ]
