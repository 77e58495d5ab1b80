"""Writing files whole or not at all, and safely for spreadsheets."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path beside `path`, which takes its place once the block has ended well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(value: Any, path: Path) -> None:
    text = json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def write_csv(frame: "pl.DataFrame", path: Path) -> None:
    """Write a CSV in which no text, headers included, can start a spreadsheet formula."""
    import polars as pl

    formula_start = r"^(\s*[=+\-@]|[\t\r])"
    plain_number = r"^[+\-]?\d+(\.\d+)?$"

    def as_text(cell: pl.Expr) -> pl.Expr:
        risky = cell.str.contains(formula_start) & ~cell.str.contains(plain_number)
        return pl.when(risky).then("'" + cell).otherwise(cell)

    cells = pl.selectors.by_dtype(pl.String, pl.Categorical) | pl.selectors.enum()
    safe = frame.with_columns(as_text(cells.as_expr().cast(pl.String)).name.keep())
    safe.columns = (
        pl.DataFrame({"name": frame.columns}).select(as_text(pl.col("name"))).to_series().to_list()
    )
    safe.write_csv(path)
