"""Balancing and splits."""

from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixehrs_cy.cohorts.sampling import PARTS, balance, split_members
from mixehrs_cy.errors import UserError
from mixehrs_cy.schema import MEMBERS, SPLIT


def members(cases, controls, unlabelled=0, days=1000):
    labels = [1] * cases + [0] * controls + [None] * unlabelled
    rows = [
        (f"p{number}", date(2010, 1, 1) + timedelta(number * 37 % days), label)
        for number, label in enumerate(labels)
    ]
    return pl.DataFrame(rows, MEMBERS, orient="row")


def sizes(frame):
    return tuple(frame["label"].to_list().count(label) for label in (1, 0, None))


@pytest.mark.parametrize(("ratio", "drawn"), [(None, 100), (1, 20), (2.5, 50), (0.5, 10), (9, 100)])
def test_balancing_draws_only_from_the_controls(ratio, drawn):
    sample = balance(members(20, 100, 7), ratio, seed=0)
    assert sizes(sample) == (20, drawn, 7)
    assert sample["patient_id"].is_unique().all()


def test_a_random_split_is_70_10_20_in_each_class():
    split = split_members(members(30, 200, 11), "random", seed=0, repeat=1)
    assert split.schema == SPLIT
    found = [sizes(split.filter(part=part)) for part in PARTS]
    assert found == [(21, 140, 11), (3, 20, 0), (6, 40, 0)]


@given(st.integers(3, 40), st.integers(3, 90), st.integers(0, 2**31 - 1))
def test_the_order_of_rows_changes_nothing(cases, controls, seed):
    cohort = members(cases, controls, 3)
    shuffled = cohort.sample(fraction=1, shuffle=True, seed=seed)
    assert balance(shuffled, 1, seed).equals(balance(cohort, 1, seed))
    split = split_members(cohort, "random", seed, 1)
    assert split_members(shuffled, "random", seed, 1).equals(split)
    assert split.select("patient_id", "label").equals(cohort.drop("index_date").sort("patient_id"))


def test_seeds_and_repeats_draw_independently():
    cohort = members(500, 1500)
    tested = [
        set(split_members(cohort, "random", seed, repeat).filter(part="test")["patient_id"])
        for seed, repeat in [(0, 1), (0, 2), (1, 1), (1, 2)]
    ]
    # Independent fifths of 2,000 share 80, give or take 7.
    assert all(50 < len(tested[0] & other) < 110 for other in tested[1:])
    assert not balance(cohort, 1, 0).equals(balance(cohort, 1, 1))


@pytest.mark.parametrize("days", [1000, 30])
def test_a_split_by_index_date_tests_on_the_latest(days):
    cohort = members(300, 700, 5, days)
    split = split_members(cohort, "index_date", seed=0, repeat=1)
    assert split_members(cohort.reverse(), "index_date", seed=1, repeat=2).equals(split)
    dated = split.drop_nulls().join(cohort, on="patient_id")
    train, validation, test = (dated.filter(part=part)["index_date"] for part in PARTS)
    assert train.max() < validation.min() <= validation.max() < test.min()
    assert [len(train), len(validation), len(test)] == pytest.approx(
        [700, 100, 200], abs=1000 / days
    )


@pytest.mark.parametrize(
    ("cohort", "by", "advice"),
    [
        (members(2, 50), "random", "it takes 3 of each"),
        (members(50, 50, days=1), "index_date", "split at random"),
        (members(9, 9).with_columns(index_date=None), "index_date", "no index dates"),
    ],
)
def test_a_split_that_cannot_be_made_says_why(cohort, by, advice):
    with pytest.raises(UserError, match=advice):
        split_members(cohort, by, seed=0, repeat=1)
