"""Checking a token table that is already in memory."""

from typing import Any

import polars as pl

from mixehrs_cy.config.headers import TOKEN_HEADERS
from mixehrs_cy.errors import UserError

MAX_COUNT = 10_000_000


def as_polars(table: Any) -> pl.DataFrame:
    """A Polars frame from a Polars or pandas one, without needing pyarrow."""
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    if isinstance(table, pl.DataFrame):
        return table
    return pl.DataFrame([_series(str(name), table[name]) for name in table.columns])


def _series(name: str, column: Any) -> pl.Series:
    values = column.to_numpy()
    if values.dtype.kind in "biuf":
        return pl.Series(name, values, nan_to_null=True)
    return pl.Series(name, column.astype(object).where(column.notna(), None).tolist(), strict=False)


def with_our_header(table: Any, headers: tuple[tuple[str, ...], ...], what: str) -> pl.DataFrame:
    """The table's columns under the first of `headers`, whichever of them it came with."""
    frame = as_polars(table)
    spelling = {name.strip().lower(): name for name in frame.columns}
    for header in headers:
        if set(header) <= set(spelling):
            names = zip(header, headers[0], strict=True)
            return pl.DataFrame({ours: frame[spelling[theirs]] for theirs, ours in names})
    accepted = "; ".join(",".join(header) for header in headers)
    raise UserError(f"The {what} table needs one of these sets of columns: {accepted}.")


def checked_tokens(tokens: Any) -> pl.DataFrame:
    """A token table with text keys and whole, positive counts."""
    table = with_our_header(tokens, TOKEN_HEADERS, "token")
    for name in table.columns:
        if missing := table[name].null_count():
            raise UserError(f"The token table has {missing:,} rows with no {name}. Fill them in.")
    count = table["count"].cast(pl.Float64, strict=False)
    whole = (count.is_between(0, MAX_COUNT) & (count == count.floor())).fill_null(False)
    if not whole.all():
        row = (~whole).arg_max() or 0
        raise UserError(
            f"Row {row + 1:,} of the token table has the count {table['count'][row]}. "
            f"A count is a whole number from 0 to {MAX_COUNT:,}."
        )
    table = table.with_columns(pl.exclude("count").cast(pl.String), count.cast(pl.Int64))
    return table.filter(pl.col("count") > 0) if count.min() == 0 else table
