"""The account of every row read: kept, filtered as expected, or set aside as faulty.

Reasons and warnings reach the shareable report, so they hold no cell, file name or date.
"""

import logging
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from mixehrs_cy.errors import UserError

log = logging.getLogger(__name__)

MAX_SET_ASIDE = 0.05
DATE_ADVICE = (
    "If the dates are day numbers or have an unusual form, set date_format: sas, excel, or a "
    "pattern such as '%d-%b-%y'."
)
ADVICE = {
    "unreadable patient_id": "Ids were rounded by a spreadsheet or a float. Export them as text.",
    "unreadable code": "Check that the column holds ICD-9 or ICD-10 codes, one in each cell.",
    "unreadable drug_code": "Check that source.drug_codes names the kind of code in the column.",
    "unreadable plan": "A plan is medical, drug or both. Translate other words under recode.",
    "unreadable label": "A label is 0 or 1. Translate other values under recode.",
    **{
        f"unreadable {name}": DATE_ADVICE
        for name in ("date", "admitted", "discharged", "start", "end", "birth_date", "death_date")
    },
}


@dataclass
class FileAccount:
    """What became of the rows of one file. `keep_rows` stores those that are set aside."""

    name: str
    path: Path
    keep_rows: Callable[[pl.DataFrame], None]
    rows_read: int = 0
    set_aside: Counter[str] = field(default_factory=Counter)
    filtered: Counter[str] = field(default_factory=Counter)
    # Rows that were kept, less an unreadable one among their several diagnoses.
    partly_kept: int = 0
    # Warnings, with `{}` where the count goes, if they have one.
    notes: Counter[str] = field(default_factory=Counter)
    _examples: dict[str, str] = field(default_factory=dict)

    @property
    def rows_kept(self) -> int:
        return self.rows_read - self.set_aside.total() - self.filtered.total()

    def note(self, warning: str, count: int = 1) -> None:
        if count:
            self.notes[warning] += count

    def put_aside(self, rows: pl.DataFrame, reason: str, partly: bool = False) -> None:
        if partly:
            self.partly_kept += rows.height
        else:
            self.set_aside[reason] += rows.height
        if reason not in self._examples:
            self._examples[reason] = f"first at line {rows['line'][0]}{_shape(rows, reason)}"
        self.keep_rows(rows.with_columns(file=pl.lit(self.name), reason=pl.lit(reason)))

    def faulty_share(self) -> float:
        faulty = self.set_aside.total() + self.partly_kept
        # Filtered rows are not examined, and so must not dilute the share.
        return faulty / max(self.rows_read - self.filtered.total(), 1)

    def check(self, limit: float | None) -> None:
        """Stop if more than the share `limit` was set aside, and else log what was."""
        limit = MAX_SET_ASIDE if limit is None else limit
        causes = "; ".join(
            f"{reason}: {self.set_aside[reason] or self.partly_kept:,}, {example}"
            for reason, example in self._examples.items()
        )
        if self.faulty_share() > limit:
            reasons = (reason.removesuffix(" beside readable ones") for reason in self._examples)
            advice = dict.fromkeys(ADVICE[reason] for reason in reasons if reason in ADVICE)
            raise UserError(
                f"{self.path}: {self.faulty_share():.1%} of the rows are faulty ({causes}). "
                + "".join(f"{each} " for each in advice)
                + f"Mend the file or its mapping, or raise source.max_set_aside (now {limit:g})."
            )
        if causes:
            log.warning("%s: rows set aside (%s)", self.path, causes)


def _shape(rows: pl.DataFrame, reason: str) -> str:
    """The form of the first unreadable cell, but not its content, which might be an id."""
    name = reason.removeprefix("unreadable ")
    name = "code 0" if name == "code" else name
    if name not in rows or not rows[name][0]:
        return ""
    shape = re.sub(r"\d", "9", re.sub(r"[^\W\d]", "A", rows[name][0][:30]))
    return f", shaped like {shape!r}"


def summary(quality: dict[str, Any], sampled: bool = False) -> str:
    """A table's account as lines of text, without its warnings."""
    if not quality["present"]:
        return f"{quality['table']}: no file"
    first = (
        f"{quality['table']}{' (sample)' * sampled}: {quality['rows_read']:,} rows read, "
        f"{quality['rows_kept']:,} kept, giving {quality['rows_written']:,}"
    )
    if quality["first_date"]:
        first += f" from {quality['first_date']} to {quality['last_date']}"
    left_out = [
        f"  {kind.replace('_', ' ')}: {count:,}, {reason}"
        for kind in ("set_aside", "filtered")
        for reason, count in quality[kind].items()
    ]
    return "\n".join([first, *left_out])
