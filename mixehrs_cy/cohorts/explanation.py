"""Why one patient is in or out of a cohort, as the engine itself decides it."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import polars as pl

from mixehrs_cy.cohorts import words
from mixehrs_cy.cohorts.engine import assess, in_window
from mixehrs_cy.cohorts.extract import Extract
from mixehrs_cy.config.cohort import Criterion, Events, Outcome, Rules, TokenSettings
from mixehrs_cy.config.cohort_time import Window
from mixehrs_cy.errors import UserError

MAX_ROWS_SHOWN = 8

_LABELS = {1: "label 1 (a case)", 0: "label 0 (a control)", None: "no label"}
_ROW_NAMES = {"claims": "claim", "discharges": "discharge", "drugs": "dispensation"}


def explanation(
    rules: Rules, tokens: TokenSettings, extract: Extract, patient_id: str
) -> list[str]:
    """Each step that the patient reaches, with the dates behind it, and then the verdict."""
    own = extract.of_patient(patient_id)
    if all(table.collect().is_empty() for table in own.tables.values()):
        raise UserError(
            "No table holds that patient id. Write it as in the extract, with any leading zeros."
        )
    assessment = assess(rules, own)
    if assessment.candidates.is_empty():
        return [f"1. {assessment.steps[0].text}: no", "", "Not a member: never enters."]
    story = _Story(rules, own, assessment.candidates)
    lines = []
    for number, step in enumerate(assessment.steps, 1):
        lines.append(f"{number}. {step.text}: {'yes' if step.passed.item() else 'no'}")
        details = story.behind(step.rule) if step.rule else story.of_entry(first_step=number == 1)
        lines += [f"     {detail}" for detail in details]
        if not step.passed.item():
            return [*lines, "", f"Not a member: removed at step {number}."]
    lines.append(words.label(rules))
    if rules.label:
        lines += [f"     {detail}" for detail in story.behind(rules.label)]
    if tokens.window != Window():
        lines.append(f"Tokens are taken {story.dates_of(tokens.window)}.")
    return [*lines, "", f"A member, with index date {story.index} and {_LABELS[story.label]}."]


class _Story:
    """The rows and dates of one candidate."""

    def __init__(self, rules: Rules, extract: Extract, candidate: pl.DataFrame) -> None:
        self.rules = rules
        self.extract = extract
        self.candidate = candidate
        self.facts: dict[str, Any] = candidate.row(0, named=True)
        self.index: date = self.facts["index_date"]
        self.label: int | None = self.facts["label"]

    def of_entry(self, first_step: bool) -> Iterator[str]:
        if first_step:
            anywhere = [Events(codes=way.codes) for way in self.rules.entry]
            yield from _listed(pl.concat(map(self._events, anywhere)).unique())
        entered = self.facts["entry_date"]
        if entered and (not first_step or self.rules.any_code_enters):
            yield f"The entry rule is met on {entered}. The index date is {self.index}."

    def behind(self, rule: Criterion | Outcome) -> Iterator[str]:
        if isinstance(rule, Outcome):
            yield from self._of_events(rule, rule)
            yield from self._of_follow_up(rule)
        elif isinstance(rule.events, Outcome):
            yield from self.behind(rule.events)
        elif rule.events:
            yield from self._of_events(rule.events, rule.events)
        elif rule.covered:
            yield f"Needed: {self.dates_of(rule.covered)}."
            yield from self._of_spells(rule.covered.plan)
        elif rule.age:
            yield f"Born on {self.facts['birth_date'] or 'an unknown date'}; index {self.index}."
        elif rule.sex:
            yield f"Sex: {self.facts['sex'] or 'unknown'}."
        elif rule.index_date:
            yield f"Index date: {self.index}."
        else:
            yield f"Audit: {'none' if self.label is None else self.label}."

    def dates_of(self, window: Window) -> str:
        first, last = (end and end.added_to(self.index) for end in (window.first, window.last))
        return f"from {first or 'the start of the record'} through {last or 'its end'}"

    def _events(self, rule: Events) -> pl.DataFrame:
        events = self.extract.events(rule.codes, rule.tables)
        return events.select("date", "table", "code").unique().collect()

    def _of_events(self, rule: Events, window: Window) -> Iterator[str]:
        events = self._events(rule).with_columns(index_date=self.index)
        inside = events.filter(in_window(window))
        yield f"Looked {self.dates_of(window)}:{' none' if inside.is_empty() else ''}"
        yield from _listed(inside)
        outside = events.filter(~in_window(window))
        if not outside.is_empty():
            yield "Outside that window:"
            yield from _listed(outside)

    def _of_follow_up(self, outcome: Outcome) -> Iterator[str]:
        if not outcome.has_losses:
            return
        if outcome.followed_plan:
            yield from self._of_spells(outcome.followed_plan)
        ending = {"died": ", and died", "left": ", and left", None: ""}[self.facts["lost"]]
        yield f"Followed until {self.facts['followed_until']}{ending}."

    def _of_spells(self, plan: str) -> Iterator[str]:
        recorded = self.extract.tables["coverage"].filter(plan=plan).sort("start", "end")
        merged = self.extract.spells(self.candidate, plan, self.rules.max_gap).sort("start")
        headings = f"Recorded {plan} spells", f"Merged over gaps under {self.rules.max_gap}"
        for heading, spells in zip(headings, (recorded, merged), strict=True):
            spans = spells.select("start", "end").collect().iter_rows()
            listed = "; ".join(f"{start} to {end or 'open'}" for start, end in spans)
            yield f"{heading}: {listed or 'none'}."
        death = f" Died on {self.facts['death_date']}." if self.facts["death_date"] else ""
        yield f"The study ends on {self.extract.study_end}.{death}"


def _listed(events: pl.DataFrame) -> Iterator[str]:
    rows = events.select("date", "table", "code").sort(pl.all())
    for day, table, code in rows.head(MAX_ROWS_SHOWN).iter_rows():
        yield f"{day}  {_ROW_NAMES[table]}  {code}"
    if len(rows) > MAX_ROWS_SHOWN:
        yield f"and {len(rows) - MAX_ROWS_SHOWN:,} more, the last on {rows['date'][-1]}"
