"""Checking a token table that is already in memory, and turning token tables into a matrix."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from mixehrs_cy.config.headers import TOKEN_HEADERS
from mixehrs_cy.errors import UserError

MAX_COUNT = 10_000_000


class Tally(NamedTuple):
    """Patients by pairs. A pair is positions in `specialties` and `codes`; all are sorted."""

    counts: sparse.csr_array
    pairs: NDArray[np.int32]
    specialties: tuple[str, ...]
    codes: tuple[str, ...]
    patient_ids: pl.Series


def is_table(value: Any) -> bool:
    return isinstance(value, pl.LazyFrame) or hasattr(value, "columns")


def as_polars(table: Any) -> pl.DataFrame:
    """A Polars frame from a Polars or pandas one, without needing pyarrow."""
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    if isinstance(table, pl.DataFrame):
        return table
    return pl.DataFrame([as_series(str(name), table[name]) for name in table.columns])


def as_series(name: str, column: Any) -> pl.Series:
    """A pandas column or index as a Polars one."""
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


def as_text(values: pl.Series) -> pl.Series:
    """Whole floats lose their `.0`, which pandas adds to a column that once had a blank."""
    if values.dtype.is_float() and (values == values.cast(pl.Int64, strict=False)).all(
        ignore_nulls=False
    ):
        values = values.cast(pl.Int64)
    return values.cast(pl.String)


def checked_tokens(tokens: Any) -> pl.DataFrame:
    """A token table with text keys and whole counts."""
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
    return table.with_columns(*map(as_text, table.drop("count")), count.cast(pl.Int64))


def tally(batches: Iterable[pl.DataFrame], patient_ids: pl.Series | None) -> Tally:
    """Count checked batches, holding 12 bytes a row. With `patient_ids`, those patients alone."""
    patients, specialties, codes = (_Numbering(pl.String) for _ in range(3))
    pairs = _Numbering(pl.Int64)
    columns: list[list[NDArray[np.int32]]] = [[np.empty(0, np.int32)] for _ in range(3)]
    for batch in batches:
        ids = batch["patient_id"]
        row = patients.of(ids) if patient_ids is None else _positions(ids, patient_ids)
        batch = batch.with_columns(row=row).filter(pl.col("row").is_not_null(), pl.col("count") > 0)
        key = specialties.of(batch["specialty"]).cast(pl.Int64) * 2**32 + codes.of(batch["code"])
        for column, values in zip(
            columns, (batch["count"], batch["row"], pairs.of(key)), strict=True
        ):
            column.append(np.array(values, np.int32))
    specialty, code = np.divmod(pairs.names.to_numpy(), 2**32)
    found = np.column_stack([specialties.ranks()[specialty], codes.ranks()[code]])
    order = np.lexsort(found.T[::-1])
    ids = patients.names.alias("patient_id") if patient_ids is None else patient_ids
    count, rows, pair = (np.concatenate(columns.pop(0)) for _ in range(3))
    pair = np.argsort(order).astype(np.int32)[pair]
    # Repeated rows are summed in 32 bits, unless their total could overflow.
    count = count if count.sum(dtype=np.int64) < 2**31 else count.astype(np.int64)
    counts = sparse.csr_array((count, (rows, pair)), shape=(len(ids), len(order)))
    names = tuple(specialties.names.sort()), tuple(codes.names.sort())
    return Tally(counts, found[order], *names, ids)


class _Numbering:
    """Numbers values in the order in which they first appear."""

    def __init__(self, dtype: type[pl.DataType]) -> None:
        self.names = pl.Series(dtype=dtype)

    def of(self, values: pl.Series) -> pl.Series:
        distinct = values.unique(maintain_order=True)
        new = distinct.filter(_positions(distinct, self.names).is_null())
        # Through a list, since a filtered string would keep its whole batch in memory.
        self.names = pl.concat([self.names, pl.Series(new.to_list(), dtype=new.dtype)])
        return _positions(values, self.names)

    def ranks(self) -> NDArray[np.int32]:
        return self.names.arg_sort().arg_sort().to_numpy().astype(np.int32)


def _positions(values: pl.Series, names: pl.Series) -> pl.Series:
    """Where each value stands in `names`; null where it does not."""
    if names.is_empty():
        return pl.repeat(None, len(values), dtype=pl.Int32, eager=True)
    order = pl.int_range(len(names), dtype=pl.Int32, eager=True)
    return values.replace_strict(names, order, default=None, return_dtype=pl.Int32)
