"""What every kind of file offers: a header, and batches of text cells."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from pathlib import Path

import polars as pl

Batches = Generator[pl.DataFrame, None, None]


class RawFile(ABC):
    path: Path
    header: list[str]
    # The positions of columns that the file stores as numbers.
    numeric: frozenset[int] = frozenset()

    @abstractmethod
    def batches(self, columns: Sequence[int], sample: bool = False) -> Batches:
        """Frames of `line` and one text column for each position in `columns`, named by it.

        `columns` ascend. With `sample` the batches are small, for a reader that stops early.
        """

    def warnings(self) -> list[str]:
        return []


def numbered(frame: pl.DataFrame, first_line: int) -> pl.DataFrame:
    return frame.with_columns(line=pl.int_range(first_line, first_line + frame.height))
