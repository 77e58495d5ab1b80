"""The demo's people: their hidden traits, their time under insurance and their conditions."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from mixehrs_cy.simulate.conditions import CONDITIONS

# Days since 1970, as Polars counts them.
Days = NDArray[np.int64]
Flags = NDArray[np.bool_]

YEAR = 365.25
FIRST_DAY = (date(2003, 1, 1) - date(1970, 1, 1)).days
LAST_DAY = (date(2014, 12, 31) - date(1970, 1, 1)).days


@dataclass(frozen=True)
class People:
    """Each is insured from `enters` to `leaves`, but for `gap_days` from `gap_start` on.

    `traits` holds `female` (0 or 1) and, on a standard scale, `age`, `metabolic`, `smoking`,
    `frailty` and `beta_cell_loss`. `use` multiplies all of a person's claims.
    """

    birth: Days
    dies: Flags
    enters: Days
    leaves: Days
    gap_start: Days
    gap_days: Days
    drug_plan_from: Days
    use: NDArray[np.float64]
    traits: dict[str, NDArray[np.float64]]

    def __len__(self) -> int:
        return len(self.birth)

    def insured(self, who: NDArray[np.intp], day: Days) -> Flags:
        into_gap = day - self.gap_start[who]
        in_gap = (into_gap >= 0) & (into_gap < self.gap_days[who])
        return (day >= self.enters[who]) & (day <= self.leaves[who]) & ~in_gap


@dataclass(frozen=True)
class Course:
    """Who has a condition, and since when. The onset may lie before they were insured."""

    has: Flags
    onset: Days


def chance(rng: np.random.Generator, log_odds: NDArray[np.float64]) -> Flags:
    return rng.logistic(size=len(log_odds)) < log_odds


def between(rng: np.random.Generator, first: Days, last: Days) -> Days:
    return first + (rng.random(len(first)) * (last - first + 1)).astype(np.int64)


def draw_people(rng: np.random.Generator, count: int) -> People:
    first, last = np.full(count, FIRST_DAY), np.full(count, LAST_DAY)
    years_old = 88 * rng.beta(2.2, 1.8, count) - 2
    birth = FIRST_DAY - (years_old * YEAR).astype(np.int64)
    female = rng.random(count) < 0.52
    traits = {"age": (years_old - 46) / 20, "female": female.astype(np.float64)}
    for name in ("metabolic", "smoking", "frailty", "beta_cell_loss"):
        traits[name] = rng.standard_normal(count)

    arrives = np.where(rng.random(count) < 0.3, between(rng, first, last - 730), first)
    enters = np.maximum(arrives, birth)
    dies = chance(rng, -2.8 + 1.5 * traits["age"] + 0.6 * traits["frailty"])
    stops = dies | (rng.random(count) < 0.08)
    leaves = np.where(stops, between(rng, enters + 180, last), last)

    # Half of the gaps are shorter than two months, and so merge away by default.
    gap_start = between(rng, enters + 30, leaves - 30)
    gap_days = np.ceil(rng.lognormal(np.log(60), 1.1, count)).astype(np.int64)
    gap_days *= (rng.random(count) < 0.3) & (gap_start + gap_days < leaves)

    # The public drug plan takes everyone at 65, and some before.
    pension = birth + int(65 * YEAR)
    drug_plan_from = np.where(rng.random(count) < 0.65, enters, np.maximum(enters, pension))
    use = rng.lognormal(0.3 * traits["frailty"] + 0.13, 0.6)
    return People(birth, dies, enters, leaves, gap_start, gap_days, drug_plan_from, use, traits)


def draw_courses(rng: np.random.Generator, people: People) -> dict[str, Course]:
    count = len(people)
    courses = {}
    for name, condition in CONDITIONS.items():
        log_odds = np.full(count, np.log(condition.share / (1 - condition.share)))
        for trait, weight in condition.risks.items():
            log_odds += weight * people.traits[trait]
        earliest = np.maximum(people.birth, people.enters - int(4 * YEAR))
        onset = people.birth if condition.lifelong else between(rng, earliest, people.leaves)
        courses[name] = Course(chance(rng, log_odds), onset)

    def follows(name: str, cause: Flags, share: float, onset: Days) -> None:
        extra, course = cause & (rng.random(count) < share), courses[name]
        courses[name] = Course(course.has | extra, np.where(extra, onset, course.onset))

    copd, defect = courses["copd"], courses["congenital heart disease"]
    long_standing = copd.onset < people.enters + YEAR
    follows("advanced lung disease", copd.has & long_standing, 0.55, copd.onset + 700)
    follows("advanced lung disease", copd.has & ~long_standing, 0.1, copd.onset + 700)
    follows("smoker's cough", copd.has & ~long_standing, 0.6, copd.onset - 1000)
    follows("repaired heart", defect.has, 0.5, defect.onset)
    # Most diabetes starts under insurance, so that there is a history to forecast from.
    later = between(rng, (2 * people.enters + people.leaves) // 3, people.leaves)
    follows("diabetes", courses["diabetes"].has, 0.85, later)
    return courses


def draw_insulin(rng: np.random.Generator, people: People, diabetes: Course) -> Course:
    """Who goes on to insulin. Their conditions before diabetes hint at the hidden cause."""
    log_odds = -0.3 + 2.5 * people.traits["beta_cell_loss"] + 0.3 * people.traits["metabolic"]
    delay = rng.gamma(3.0, 0.55 * YEAR, len(people)).astype(np.int64)
    return Course(diabetes.has & chance(rng, log_odds), diabetes.onset + delay)
