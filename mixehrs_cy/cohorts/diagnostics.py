"""What brought a cohort's members in, and which codes lie just outside its lists."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from mixehrs_cy.codes import tables as code_tables
from mixehrs_cy.codes.matching import reach
from mixehrs_cy.codes.systems import ICD_VERSIONS, category_width
from mixehrs_cy.cohorts.extract import Extract, as_text, is_among
from mixehrs_cy.cohorts.matching import CODE_COLUMNS, matches
from mixehrs_cy.cohorts.timeline.days import FAR, Keys, Mask, day_of, keys_of, patient_of
from mixehrs_cy.cohorts.timeline.search import Search, date_column
from mixehrs_cy.config.language.code_lists import CodeList
from mixehrs_cy.config.language.events import DIAGNOSIS_TABLES
from mixehrs_cy.config.language.rules import Rules

MOST_CODES = 200


def diagnostics(rules: Rules, extract: Extract, members: pl.DataFrame) -> dict[str, Any]:
    """Counts of patients, none of them yet fit to share."""
    extract.read_ahead = (*CODE_COLUMNS, "setting")
    events = list(_index_events(rules, extract, members))
    lists = dict.fromkeys(way.codes for way in rules.entry if way.codes)
    return {
        "index_codes": _patients_by(events, "table_kind", "system", "code"),
        "index_settings": _patients_by(events, "table", "setting"),
        "nearby_codes": [row for codes in lists for row in _nearby(codes, extract, members)],
    }


def _index_events(rules: Rules, extract: Extract, members: pl.DataFrame) -> Iterator[pl.LazyFrame]:
    """For each way in and table, the rows that are dated on a member's index date."""
    ways = [way for way in rules.entry if way.codes]
    search = Search(extract, ways)
    index = keys_of(extract.numbers_of(members["patient_id"]), members["index_date"])
    is_first_code = rules.index == "first_event"
    for way in ways:
        days = index
        if not is_first_code:
            # Of several ways, only one whose rule is met on that day has brought the member in.
            met = search.chains(way).ends
            days = index[np.searchsorted(met, index) < np.searchsorted(met, index, side="right")]
        for table in way.possible_tables if is_first_code else way.tables:
            extract.matched(way.listed, table, extract.read_ahead)
            rows = search.matched(way, table) if is_first_code else search.counted(way, table)
            column = "date" if is_first_code else date_column(way, table)
            kind = "diagnoses" if table in DIAGNOSIS_TABLES else table
            own = rows.filter(_is_on(days, rows["patient_id"].to_physical(), rows[column]))
            yield own.lazy().with_columns(table=pl.lit(table), table_kind=pl.lit(kind))


def _is_on(days: Keys, patients: pl.Series, dates: pl.Series) -> Mask:
    """Whether each row is dated on its patient's day. A patient has at most one of `days`."""
    numbers, owners = patients.to_numpy(), patient_of(days)
    day = np.full(max(numbers.max(initial=0), owners.max(initial=0)) + 1, FAR, np.int32)
    day[owners] = day_of(days)
    return day[numbers] == dates.to_physical().to_numpy()


def _patients_by(events: Sequence[pl.LazyFrame], *keys: str) -> list[dict[str, Any]]:
    if not events:
        return []
    # Each table is grouped while its text is categorical, which takes far less memory.
    own = pl.col("patient_id").to_physical().unique()
    groups = pl.concat(as_text(rows.group_by(keys).agg(patients=own)) for rows in events)
    distinct = pl.col("patients").explode().n_unique()
    return _commonest(groups.group_by(keys).agg(distinct).collect(), keys)


def _nearby(codes: CodeList, extract: Extract, members: pl.DataFrame) -> list[dict[str, Any]]:
    """Codes of the extract that the list leaves out, though they lie beside some that it takes."""
    stems = {stem for system in ICD_VERSIONS for stem in _neighbours(codes, system)}
    if not stems:
        return []
    keys = ("system", "code")
    rows = pl.concat(
        extract.rows(table).select("patient_id", "icd_version", *keys) for table in DIAGNOSIS_TABLES
    )
    unlisted = rows.drop("patient_id").unique().collect().filter(~matches(codes, ["system"]))
    near = unlisted.select(keys).drop_nulls().unique()
    near = near.filter(
        pl.Series(
            [
                any((system, code[:length]) in stems for length in range(1, len(code) + 1))
                for system, code in near.rows()
            ],
            dtype=pl.Boolean,
        )
    )
    tally = (
        rows.filter(pl.col("code").is_in(near["code"].implode()))
        .join(near.lazy(), on=keys, how="semi")
        .unique(["patient_id", *keys])
        .group_by(keys)
        .agg(patients=pl.len(), outside=(~is_among(members["patient_id"])).sum())
        .collect()
    )
    return _commonest(tally.with_columns(list=pl.lit(codes.label())), keys)


def _neighbours(codes: CodeList, system: str) -> Iterator[tuple[str, str]]:
    """The list's categories and those next to them. For ICD-9, also its codes' CCS groups."""
    entries = codes.systems().get(system, ())
    known = code_tables.known_codes(system) if entries else []
    listed = {code for entry in entries for code in reach(entry, system).among(known)}
    for category in {code[: category_width(code, system)] for code in listed}:
        yield system, category
        head, digits = (category[0], category[1:]) if category[0].isalpha() else ("", category)
        for number in (int(digits) - 1, int(digits) + 1) if digits.isdigit() else ():
            if 0 <= number < 10 ** len(digits):
                yield system, f"{head}{number:0{len(digits)}}"
    if system == "icd9" and listed:
        group_of = code_tables.ccs_groups()[0]
        groups = {group_of.get(code) for code in listed}
        yield from ((system, code) for code, group in group_of.items() if group in groups)


def _commonest(tally: pl.DataFrame, keys: tuple[str, ...]) -> list[dict[str, Any]]:
    order = tally.sort("patients", *keys, descending=[True, *(False for _ in keys)])
    return order.head(MOST_CODES).to_dicts()
