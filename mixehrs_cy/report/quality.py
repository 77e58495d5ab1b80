"""What became of the rows that were read."""

from collections.abc import Sequence
from typing import Any

from mixehrs_cy.report.blocks import Block, Items, Section, Table, Text
from mixehrs_cy.report.disclosure import Disclosure
from mixehrs_cy.report.wording import as_heading, listed


def quality_warnings(quality: Sequence[dict[str, Any]], rules: Disclosure) -> list[str]:
    texts = (rules.text(text) for record in quality for text in record.get("warnings", ()))
    return list(dict.fromkeys(texts))


def data_quality(quality: Sequence[dict[str, Any]], rules: Disclosure) -> Section:
    tables = [record for record in quality if record.get("present")]
    blocks: list[Block] = []
    if warnings := quality_warnings(quality, rules):
        blocks.append(Items(warnings, warning=True))
    if not tables:
        blocks.append(Text("The study read ready-made tokens, so there were no raw rows to check."))
        return Section("Data quality", blocks)
    rows = []
    for record in tables:
        # No count of rows read: less the others, it would give back one that is hidden.
        fates = {"Kept": record["rows_kept"]}
        for key, fate in (("set_aside", "Set aside"), ("filtered", "Left out by a setting")):
            fates |= {f"{fate}: {why}": count for why, count in record[key].items() if count}
        heading = as_heading(record["table"]) + _years(record, rules)
        rows += [
            {"Table": heading, "Rows": fate, "Number": rules.count(count)}
            for fate, count in fates.items()
        ]
    note = "Rows that were set aside stay on the server, each with its reason."
    if absent := [record["table"] for record in quality if record.get("present") is False]:
        note += f" The source has no table of {listed(absent)}."
    blocks.append(Table("quality", "The rows of the source", rows, note, group="Table"))
    return Section("Data quality", blocks)


def _years(record: dict[str, Any], rules: Disclosure) -> str:
    """A first or last day is one patient's, and so is the earliest year of birth."""
    first, last = record.get("first_date"), record.get("last_date")
    if not first or not last or record["table"] == "patients":
        return ""
    return f", {first[:4]} to {last[:4]}" if rules.common(record["rows_kept"]) else ""
