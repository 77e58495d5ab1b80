"""Each rule of the cohort language on the day before, on and after its boundaries."""

from datetime import date

import pytest

from mixehrs_cy.cohorts.engine import assess
from tests.cohorts.people import OUT, check, cohort_of, extract_of

IN = None  # A member of a cohort that has no label.
ENTERS = "claim 2010-06-15 401"


def check_criterion(criterion, table, shared=ENTERS):
    check(f"{{codes: ['401'], criteria: [{criterion}]}}", table, shared=shared)


@pytest.mark.parametrize(
    ("codes", "inside", "outside"),
    [
        ("{icd10: [E00-E90]}", "E000 E10 E8809 E90", "E000/9 E030/9 E8809/9 E849/9"),
        ("{icd10: [E]}", "E119 E8809", "E8809/9 E9323/9"),
        ("{icd10: [V01-V99]}", "V10 V5867", "V10/9 V5867/9"),
        ("{icd10: [A00-Z99]}", "A00 V10 Z999", "V10/9 E880/9 250"),
        ("{icd9: [E880-E888, V58.67]}", "E8809/9 E888/9 V5867/9", "E8809 V5867 E889/9 V58/9"),
        ("{icd9: [001-999]}", "001 9999", "V10/9 E880/9 A00"),
        ("['250', E10-E14]", "2500 E11", "E100/9 E119/9"),
        ("['38.9']", "0389", "389 3890 038"),
        ("[250.1-250.3]", "2501 25013 2503 25039", "250 2500 25009 2504"),
        ("[410-414.0]", "410 4139 4140 41401", "4099 4141"),
        ("[' i50.x', '428.xx', 'I11*']", "I50 I509 428 42822 I110", "I51 429"),
        ("[C00-D48]", "C00 C7A1 C999 D00 D489", "B999 D49"),
    ],
)
def test_a_code_matches_only_lists_of_its_own_icd_version(codes, inside, outside):
    for kind in ("claim", "discharge"):
        table = [(f"{kind} 2010-06-15 {code}", IN) for code in inside.split()]
        table += [(f"{kind} 2010-06-15 {code}", OUT) for code in outside.split()]
        check(f"codes: {codes}", table)


def test_a_list_of_thousands_of_codes_matches_as_a_short_one_does():
    table = [(f"claim 2010-06-15 {code}", OUT if code % 3 else IN) for code in range(41000, 41030)]
    check({"codes": [str(code) for code in range(10002, 50000, 3)]}, table)


def test_a_drug_can_be_the_entry_event():
    table = [
        ("fill 2010-06-15 C10AA05; fill 2011-01-01 C10AA01", "2010-06-15"),
        ("claim 2010-06-15 C10", OUT),
    ]
    check("codes: {atc: [C10]}", table, show="index_date")


TWO_OR_ONE = "codes: ['401'], entry: [{in: claims, count: 2, within: 2 years}, {in: discharges}]"


def test_two_claims_within_two_years_or_one_discharge():
    table = [
        ("", OUT),
        ("claim 2010-06-15 4019", OUT),  # the same day
        ("claim 2010-06-16 401", "2010-06-16"),
        ("claim 2012-06-14 401", "2012-06-14"),
        ("claim 2012-06-15 401", "2012-06-15"),
        ("claim 2012-06-16 401", OUT),
        ("claim 2012-06-16 401; claim 2014-06-16 401", "2014-06-16"),
        ("claim 2011-01-01 401; claim 2011-02-01 401", "2011-01-01"),
        ("claim 2011-01-01 250", OUT),
        ("discharge 2019-01-01 401", "2019-01-01"),
        ("claim 2011-01-01 401; discharge 2010-12-31 401", "2010-12-31"),
        ("claim 2011-01-01 401; discharge 2011-01-02 401", "2011-01-01"),
    ]
    check(f"{{{TWO_OR_ONE}}}", table, shared=ENTERS, show="index_date")


def test_the_index_date_can_be_the_first_event_instead():
    table = [("", OUT), ("claim 2013-01-01 401; claim 2014-01-01 401", "2010-06-15")]
    check(f"{{{TWO_OR_ONE}, index: first_event}}", table, shared=ENTERS, show="index_date")


def test_within_spans_the_whole_count_and_clamps_at_month_ends():
    table = [
        ("claim 2011-02-01 401; discharge 2011-02-28 401", "2011-02-28"),
        ("claim 2011-02-01 401; claim 2011-03-01 401", OUT),
        ("claim 2011-02-01 401; discharge 2011-02-01 401", OUT),
    ]
    definition = "{codes: ['401'], entry: {count: 3, within: 1 month}}"
    check(definition, table, shared="claim 2011-01-31 401", show="index_date")


def test_age_is_in_completed_years_and_both_limits_count():
    table = [
        ("born 1992-06-14", IN),
        ("born 1992-06-15", IN),
        ("born 1992-06-16", OUT),
        ("born 1945-06-14", OUT),
        ("born 1945-06-15", OUT),
        ("born 1945-06-16", IN),
        ("sex F", OUT),
        ("", OUT),
    ]
    check_criterion("age: {min: 18, max: 64}", table)
    check_criterion("age: {max: 0}", [("born 2010-06-15", IN), ("born 2010-06-16", OUT)])


def test_the_birthday_of_29_february_is_the_28th_in_other_years():
    table = [("claim 2010-02-27 401", OUT), ("claim 2010-02-28 401", IN)]
    check_criterion("age: {min: 18}", table, shared="born 1992-02-29")


def test_the_age_in_demographics_turns_on_the_same_day():
    births = ["born 1992-06-16", "born 1992-06-15", "born 2009-06-15", "born 2009-12-15", "sex M"]
    extract = extract_of([f"{ENTERS}; {facts}" for facts in births])
    ages = assess(cohort_of("codes: ['401']").rules, extract).demographics()["age"].to_list()
    assert ages == [pytest.approx(17 + 364 / 365), 18, 1, pytest.approx(182 / 365), None]


def test_sex():
    check_criterion("sex: F", [("sex F", IN), ("sex M", OUT), ("born 1950-01-01", OUT), ("", OUT)])


def test_both_limits_of_the_index_date_count():
    days = {"2009-12-31": OUT, "2010-01-01": IN, "2010-12-31": IN, "2011-01-01": OUT}
    table = [(f"claim {day} 401", expected) for day, expected in days.items()]
    # An earlier first diagnosis is not passed over for a later one.
    table.append(("claim 2009-12-31 401; claim 2010-06-15 401", OUT))
    check_criterion("index_date: {min: 2010-01-01, max: 2010-12-31}", table, shared="")


@pytest.mark.parametrize(
    ("window", "first", "last"),
    [
        ("from: index - 1 month, through: index + 1 week", 1, 8),
        ("after: index - 1 month, through: index + 1 week", 2, 8),
        ("from: index - 1 month, before: index + 1 week", 1, 7),
        ("from: index, through: index", 4, 4),
        ("after: index", 5, 9),
        ("from: index", 4, 9),
        ("before: index", 0, 3),
        ("through: index", 0, 4),
        ("", 0, 9),
    ],
)
def test_each_window_says_which_ends_count(window, first, last):
    days = [
        "05-14",
        "05-15",
        "05-16",
        "06-14",
        "06-15",
        "06-16",
        "06-20",
        "06-21",
        "06-22",
        "06-23",
    ]
    for kind, inside, outside in (("present", IN, OUT), ("absent", OUT, IN)):
        table = [
            (f"claim 2010-{day} 428", inside if first <= number <= last else outside)
            for number, day in enumerate(days)
        ]
        check_criterion(f"{kind}: {{codes: ['428'], {window}}}", [*table, ("", outside)])


def test_events_in_a_window_count_once_a_day_and_only_in_their_table():
    table = [
        ("claim 2010-01-01 428; claim 2010-01-02 428", IN),
        ("claim 2010-01-01 428; claim 2010-01-01 4280", OUT),
        ("claim 2010-01-01 428; discharge 2010-01-02 428", OUT),
        ("claim 2010-01-01 428; claim 2010-06-15 428", OUT),
    ]
    check_criterion("present: {codes: ['428'], in: claims, count: 2, before: index}", table)


def test_coverage_need_not_hold_on_an_end_that_does_not_count():
    table = [
        ("medical 2009-06-16 2010-06-14", IN),
        ("medical 2009-06-17 2010-06-14", OUT),
        ("medical 2009-06-16 2010-06-13", OUT),
    ]
    check_criterion("covered: {after: index - 1 year, before: index}", table)


def test_a_label_from_a_criterion_is_missing_where_that_is_unknown():
    table = [("born 1945-06-15", 1), ("born 1945-06-16", 0), ("", None)]
    check("{codes: ['401'], label: {age: {min: 65}}}", table, shared=ENTERS)
    check("{codes: ['401'], label: {sex: M}}", [("sex M", 1), ("sex F", 0), ("", None)], ENTERS)


def outcome(if_died, if_left, more=""):
    window = "after: index, through: index + 1 year"
    event = f"{{codes: ['428'], {window}, if_died: {if_died}, if_left: {if_left}, {more}}}"
    return f"{{codes: ['401'], label: {{event: {event}}}}}"


def test_a_later_event_counts_through_the_horizon():
    days = {"2010-06-15": 0, "2010-06-16": 1, "2011-06-14": 1, "2011-06-15": 1, "2011-06-16": 0}
    table = [(f"claim {day} 428", label) for day, label in days.items()]
    check(outcome("exclude", "exclude"), table, shared=f"{ENTERS}; medical 2000-01-01 open")


TREATED = {"exclude": OUT, "unlabelled": None, "control": 0}


@pytest.mark.parametrize("if_died", TREATED)
@pytest.mark.parametrize("if_left", TREATED)
def test_those_who_die_or_leave_before_the_horizon(if_died, if_left):
    died, left = TREATED[if_died], TREATED[if_left]
    table = [
        ("medical 2000-01-01 open; died 2011-06-14", died),
        ("medical 2000-01-01 open; died 2011-06-15", 0),
        ("medical 2000-01-01 open; died 2011-06-16", 0),
        ("medical 2000-01-01 2011-06-14", left),
        ("medical 2000-01-01 2011-06-15", 0),
        ("medical 2000-01-01 2011-06-16", 0),
        ("medical 2000-01-01 2011-01-10; died 2011-01-09", died),
        ("medical 2000-01-01 2011-01-10; died 2011-01-10", died),
        ("medical 2000-01-01 2011-01-10; died 2011-01-11", left),
        ("medical 2000-01-01 2010-07-31; medical 2010-09-30 open", 0),
        ("medical 2000-01-01 2010-07-31; medical 2010-10-01 open", left),
        ("medical 2010-06-15 open", 0),
        ("medical 2010-06-16 open", left),
        ("drug 2000-01-01 open", left),
        ("medical 2000-01-01 open; died 2010-06-01", died),
        ("medical 2000-01-01 open; claim 2011-01-01 428; died 2011-01-01", 1),
        ("medical 2000-01-01 2010-12-31; claim 2011-03-01 428", 1),
    ]
    check(outcome(if_died, if_left), table, shared=ENTERS)


@pytest.mark.parametrize("plan", ["plan: medical", "plan: none"])
def test_follow_up_ends_with_the_study_even_if_coverage_goes_on(plan):
    table = [("claim 2010-06-15 401", 0), ("claim 2010-06-16 401", None)]
    shared = "medical 2000-01-01 2030-01-01; died 2011-06-16"
    check(outcome("exclude", "unlabelled", plan), table, shared, study_end=date(2011, 6, 15))


def test_a_drug_outcome_follows_the_drug_plan():
    definition = outcome("exclude", "exclude").replace("['428']", "insulin")
    check(definition, [("drug 2000-01-01 open", 0), ("medical 2000-01-01 open", OUT)], ENTERS)
