"""Ready token files and label files. Codes are opaque text, and every row must be readable."""

import logging
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from mixehrs_cy.config.headers import LABEL_HEADERS, TOKEN_HEADERS
from mixehrs_cy.errors import UserError
from mixehrs_cy.schema import TOKENS
from mixehrs_cy.sources.cells import PADDING, Distinct, clean_ids, parse_label, whole_number, words
from mixehrs_cy.sources.finishing import one_label_each
from mixehrs_cy.sources.headers import Wanted
from mixehrs_cy.sources.opening import open_file
from mixehrs_cy.sources.plan import corpus_files
from mixehrs_cy.sources.raw import Batches

__all__ = ["corpus_files", "read_labels", "read_tokens", "token_batches"]

log = logging.getLogger(__name__)

MAX_COUNT = 10_000_000
LABELS = pl.Schema({"patient_id": pl.String, "label": pl.Int8})


def token_batches(path: Path, encoding: str | None = None) -> Batches:
    """A token file in checked batches, in the file's order. Zero counts are left out.

    A patient can span batches, and rows that repeat are not summed.
    """
    counts = Distinct(whole_number(0, MAX_COUNT), {"value": pl.Int64})
    specialties = Distinct(words, {"value": pl.String})
    codes = Distinct(words, {"value": pl.String})
    for rows in _rows(path, TOKEN_HEADERS, encoding):
        count = counts.clean(rows["count"])["value"]
        code = codes.clean(rows["code"])["value"]
        _refuse(path, rows, count.is_null(), f"the count is not a whole number, 0 to {MAX_COUNT:,}")
        _refuse(path, rows, code.is_null(), "the code is missing")
        specialty = specialties.clean(rows["specialty"])["value"].fill_null("unknown")
        tokens = rows.select("patient_id", specialty=specialty, code=code, count=count)
        if (tokens := tokens.filter(count > 0)).height:
            yield tokens


def read_tokens(path: Path, encoding: str | None = None) -> pl.DataFrame:
    """A token table, sorted, with repeated rows summed and zero counts left out."""
    keys = TOKENS.names()[:3]
    tokens = pl.concat([pl.DataFrame(schema=TOKENS), *token_batches(path, encoding)])
    return tokens.lazy().group_by(keys).agg(pl.col("count").sum()).sort(keys).collect()


def read_labels(path: Path, encoding: str | None = None) -> pl.DataFrame:
    """One row for each patient, sorted. Blank, NA and -1 are unlabelled, which is null."""
    labels = Distinct(parse_label, {"value": pl.Int8})
    parts = [pl.DataFrame(schema={**LABELS, "line": pl.Int64})]
    for rows in _rows(path, LABEL_HEADERS, encoding):
        parsed = labels.clean(rows["label"])
        _refuse(path, rows, parsed["bad"], "the label is not 0, 1, or for none: blank, NA or -1")
        parts.append(rows.select("patient_id", parsed["value"].alias("label"), "line"))
    rows = pl.concat(parts).with_columns(file=pl.lit(str(path)))
    return one_label_each(rows).select(LABELS.names()).sort("patient_id")


def _rows(path: Path, headers: Sequence[Sequence[str]], encoding: str | None) -> Batches:
    """Rows under the first of `headers`, with clean ids, whichever header the file has."""
    advice = "The header should be " + " or ".join(",".join(each) for each in headers) + "."
    wanted = {
        names[0]: Wanted(
            f"for {names[0]}", tuple(f"{name}?" for name in dict.fromkeys(names)), advice=advice
        )
        for names in zip(*headers, strict=True)
    }
    file = open_file(Path(path), list(wanted.values()), encoding)
    columns = {field: each.terms(file.header)[0][0] for field, each in wanted.items()}
    for cells in file.batches(sorted(columns.values())):
        rows = cells.select("line", **{field: str(at) for field, at in columns.items()})
        ids = clean_ids(rows["patient_id"])
        _refuse(path, rows, ids["bad"], "the id was rounded by a spreadsheet or a float")
        if ids["value"].has_nulls():
            filled = pl.any_horizontal(pl.exclude("line").str.strip_chars(PADDING) != "")
            blank = ~rows.select(filled).to_series().fill_null(False)
            rows, ids = rows.filter(~blank), ids.filter(~blank)
            _refuse(path, rows, ids["value"].is_null(), "the patient id is missing")
        yield rows.with_columns(patient_id=ids["value"])
    for warning in file.warnings():
        log.warning("%s: %s", path, warning)


def _refuse(path: Path, rows: pl.DataFrame, faulty: pl.Series, cause: str) -> None:
    if faulty.any():
        raise UserError(f"{path}, line {rows['line'].filter(faulty)[0]}: {cause}. Mend the row.")
