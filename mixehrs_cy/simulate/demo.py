"""The six raw tables of a synthetic extract, made in blocks of people to bound memory."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mixehrs_cy.simulate.conditions import CONDITIONS, INSULINS
from mixehrs_cy.simulate.people import (
    LAST_DAY,
    YEAR,
    Course,
    Days,
    People,
    between,
    chance,
    draw_courses,
    draw_insulin,
    draw_people,
)

BLOCK = 20_000
AUDITED_SHARE = 0.7
AUDIT_ERROR = 0.05
FILLS_A_YEAR = 0.6
STRAY_SPECIALTY_SHARE = 0.05

Rows = NDArray[np.intp]
Tables = dict[str, pl.DataFrame]


def _vocabulary(lists: Sequence[str]) -> pl.Enum:
    return pl.Enum(sorted({word for words in lists for word in words.split()}))


CODES = _vocabulary([condition.codes for condition in CONDITIONS.values()])
SPECIALTIES = _vocabulary([condition.specialties for condition in CONDITIONS.values()])
DRUGS = _vocabulary([INSULINS, *(condition.drugs for condition in CONDITIONS.values())])


def demo_blocks(people: int, seed: int = 0) -> Iterator[Tables]:
    """The six tables for one block of people after another."""
    for first in range(0, people, BLOCK):
        rng = np.random.default_rng([seed, first // BLOCK])
        tables = _block(rng, min(BLOCK, people - first))
        numbers = pl.int_range(first + 1, first + BLOCK + 1, eager=True)
        ids = "P" + numbers.cast(pl.String).str.zfill(8)
        yield {
            name: table.with_columns(patient_id=ids.gather(table["patient_id"]))
            for name, table in tables.items()
        }


def demo_tables(people: int, seed: int = 0) -> Tables:
    """The six tables whole, with text where a user's files have text."""
    blocks = list(demo_blocks(people, seed))
    as_text = pl.selectors.enum().cast(pl.String)
    return {name: pl.concat(b[name] for b in blocks).with_columns(as_text) for name in blocks[0]}


def _block(rng: np.random.Generator, count: int) -> Tables:
    people = draw_people(rng, count)
    courses = draw_courses(rng, people)
    claims, discharges = _claims(rng, people, courses), _discharges(rng, people, courses)
    return {
        "claims": claims,
        "discharges": discharges,
        "drugs": _drugs(rng, people, courses),
        "coverage": _coverage(people),
        "patients": _patients(people),
        "audit": _audit(rng, claims, courses["congenital heart disease"]),
    }


def _dates(days: Days) -> pl.Series:
    return pl.Series(days.astype(np.int32)).cast(pl.Date)


def _events(
    rng: np.random.Generator, people: People, course: Course, a_year: float
) -> tuple[Rows, Days]:
    """Who has an event, and on which day, while ill and insured."""
    first = np.maximum(course.onset, people.enters)
    ill = np.flatnonzero(course.has & (first <= people.leaves))
    years = (people.leaves[ill] - first[ill]) / YEAR
    who = np.repeat(ill, rng.poisson(a_year * years * people.use[ill]))
    days = between(rng, first[who], people.leaves[who])
    insured = people.insured(who, days)
    return who[insured], days[insured]


def _pick(rng: np.random.Generator, words: str, kind: pl.Enum, who: Rows) -> pl.Series:
    """One of `words` for each event, by Zipf's law. Each person keeps returning to one."""
    choices = pl.Series(words.split(), dtype=kind)
    weights = np.cumsum(1 / np.arange(1, len(choices) + 1))
    habit = rng.random(who.max(initial=0) + 1)[who]
    draws = np.where(rng.random(len(who)) < 0.35, habit, rng.random(len(who)))
    return choices.gather(np.searchsorted(weights / weights[-1], draws))


def _claims(rng: np.random.Generator, people: People, courses: dict[str, Course]) -> pl.DataFrame:
    parts = []
    for name, condition in CONDITIONS.items():
        who, days = _events(rng, people, courses[name], condition.claims_a_year)
        specialty = _pick(rng, condition.specialties, SPECIALTIES, who)
        strays = np.flatnonzero(rng.random(len(who)) < STRAY_SPECIALTY_SHARE)
        anyone = SPECIALTIES.categories.cast(SPECIALTIES)
        order = np.arange(len(who))
        order[strays] = len(who) + rng.integers(len(anyone), size=len(strays))
        columns = {
            "patient_id": who,
            "date": _dates(days),
            "code": _pick(rng, condition.codes, CODES, who),
            "specialty": pl.concat([specialty, anyone]).gather(order),
        }
        parts.append(pl.DataFrame(columns))
    return _in_order(parts, "date")


def _discharges(
    rng: np.random.Generator, people: People, courses: dict[str, Course]
) -> pl.DataFrame:
    parts = []
    for name, condition in CONDITIONS.items():
        who, admitted = _events(rng, people, courses[name], condition.stays_a_year)
        discharged = np.minimum(admitted + rng.geometric(0.2, len(who)), people.leaves[who])
        stay = np.repeat(np.arange(len(who)), 1 + rng.poisson(1.2, len(who)))
        columns = {
            "patient_id": who[stay],
            "admitted": _dates(admitted[stay]),
            "discharged": _dates(discharged[stay]),
            "code": _pick(rng, condition.codes, CODES, who[stay]),
        }
        parts.append(pl.DataFrame(columns).unique(maintain_order=True))
    return _in_order(parts, "admitted")


def _drugs(rng: np.random.Generator, people: People, courses: dict[str, Course]) -> pl.DataFrame:
    treatments = [(courses[name], c.drugs, FILLS_A_YEAR) for name, c in CONDITIONS.items()]
    treatments.append((draw_insulin(rng, people, courses["diabetes"]), INSULINS, 6))
    parts = []
    for course, drugs, fills_a_year in treatments:
        if drugs:
            who, days = _events(rng, people, course, fills_a_year)
            paid = days >= people.drug_plan_from[who]
            columns = {
                "patient_id": who[paid],
                "date": _dates(days[paid]),
                "drug_code": _pick(rng, drugs, DRUGS, who[paid]),
            }
            parts.append(pl.DataFrame(columns))
    return _in_order(parts, "date")


def _coverage(people: People) -> pl.DataFrame:
    broken = people.gap_days > 0
    resumes = people.gap_start + people.gap_days
    parts = []
    for plan, since in (("medical", people.enters), ("drug", people.drug_plan_from)):
        before_gap = since, np.where(broken, people.gap_start - 1, people.leaves), True
        after_gap = np.maximum(since, resumes), people.leaves, broken
        for start, end, exists in (before_gap, after_gap):
            spells = pl.DataFrame(
                {
                    "patient_id": np.arange(len(people)),
                    "plan": plan,
                    "start": _dates(start),
                    "end": _dates(end).set(pl.Series(end == LAST_DAY), None),
                }
            )
            parts.append(spells.filter(exists & (start <= end)))
    return _in_order(parts, "start")


def _patients(people: People) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "patient_id": np.arange(len(people)),
            "birth_date": _dates(people.birth),
            "sex": np.where(people.traits["female"] == 1, "F", "M"),
            "death_date": _dates(people.leaves).set(pl.Series(~people.dies), None),
        }
    )


def _audit(rng: np.random.Generator, claims: pl.DataFrame, defect: Course) -> pl.DataFrame:
    """A fallible chart review of some of those who have a congenital heart code."""
    congenital = [code for code in CODES.categories if "745" <= code[:3] <= "747"]
    coded = np.unique(claims.filter(pl.col("code").is_in(congenital))["patient_id"].to_numpy())
    who = coded[rng.random(len(coded)) < AUDITED_SHARE]
    sureness = np.log((1 - AUDIT_ERROR) / AUDIT_ERROR)
    label = chance(rng, np.where(defect.has[who], sureness, -sureness))
    return pl.DataFrame({"patient_id": who, "label": label.astype(np.int8)})


def _in_order(parts: list[pl.DataFrame], date: str) -> pl.DataFrame:
    return pl.concat(parts).sort("patient_id", date, maintain_order=True)
