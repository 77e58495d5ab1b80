"""The threads, memory and time that a job asks for, from the size of its inputs."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from mixehrs_cy.model.inference.memory import available_mb, full_batch_mb

MILLION = 1_000_000
MOST_THREADS = 4
# Generous guesses at the shape of a token table, of which only the length is known.
FEWEST_ROWS_A_PATIENT = 3
MOST_PAIRS = 300_000
LONGEST_SHORT_FIT_MINUTES = 45
BYTES_IN_A_RAW_ROW = 30
COMPRESSED = {".gz": 6, ".zip": 6, ".xlsx": 3}


@dataclass(frozen=True)
class Cost:
    """An upper estimate: a fixed part, and a part for each million input rows.

    A topic model also gets what its kernel needs for a full batch, and its time grows with each
    16 topics, as the kernel takes them 16 at a time.
    """

    mb: float
    mb_per_million: float = 0
    minutes_per_million: float = 0
    rows_per_thread: float = math.inf
    minutes: float = 5

    def memory(self, rows: int, topics: int = 0) -> float:
        patients, pairs = rows // FEWEST_ROWS_A_PATIENT, min(rows, MOST_PAIRS)
        kernel = full_batch_mb(rows, patients, pairs, topics, MOST_THREADS) if topics else 0
        return self.mb + self.mb_per_million * rows / MILLION + kernel

    def time(self, rows: int, topics: int = 0) -> float:
        blocks = max(math.ceil(topics / 16), 1)
        return self.minutes + self.minutes_per_million * blocks * rows / MILLION

    def threads(self, rows: int) -> int:
        return min(MOST_THREADS, 1 + int(rows / self.rows_per_thread))


# benchmarks/resources.py holds these against the peaks that a run's logs record.
_TOPIC_MODEL = Cost(300, 200, 1, rows_per_thread=MILLION)
COSTS = {
    "demo": Cost(1000, minutes_per_million=0.05),
    "table": Cost(1500, 15, 0.2, rows_per_thread=5 * MILLION),
    "linkage": Cost(1000, 15, 0.05, rows_per_thread=10 * MILLION),
    # A list that takes nearly every claim needs this much; most need a tenth.
    "members": Cost(1000, 60, 0.1, rows_per_thread=10 * MILLION),
    "tokens": Cost(1000, 30, 0.1, rows_per_thread=10 * MILLION),
    "matrix": Cost(1000, 200, 0.1, rows_per_thread=5 * MILLION),
    "corpus": Cost(1000, 500, 0.5, rows_per_thread=5 * MILLION),
    "evaluation": Cost(1000, 300, 5),
    "patients": Cost(1500, 500, 1, rows_per_thread=5 * MILLION),
    "report": Cost(1500, 200, 0.5),
    "simulation": Cost(1500, minutes=30),
    "mixehr_s": _TOPIC_MODEL,
    "mixehr": _TOPIC_MODEL,
    "slda": _TOPIC_MODEL,
    "mixehr_s_plus": Cost(300, 300, 1.25, rows_per_thread=MILLION),
    "lasso": Cost(1000, 300, 3),
    "ridge": Cost(1000, 300, 2),
    "code_count": Cost(1000, 300, 1),
    "phenorm": Cost(1000, 300, 2),
    "other method": Cost(2000, 900, 30, rows_per_thread=MILLION, minutes=30),
}


# Usual CPU seconds of a job: a fixed part, and a part for each million raw or token rows.
USUAL_SECONDS = {
    "raw": (0.3, 1),
    "claims": (0.3, 1),
    "members": (0.2, 0.1),
    "tokens": (0.2, 0.1),
    "mixehr_s": (0.5, 10),
    "mixehr_s_plus": (0.7, 10),
    "lasso": (1, 10),
    "ridge": (0.5, 5),
    "fit": (10, 100),
    "evaluation": (0.3, 1),
    "patients": (1, 3),
    "scoring": (1, 3),
    "report": (2, 1),
}


def cost_of(kind: str | None, wildcards: Any) -> Cost:
    """The cost of a kind of job, or with no kind, of a fit of the wildcard `method`."""
    return COSTS[kind] if kind else COSTS.get(wildcards.method, COSTS["other method"])


def needs(kind: str | None = None, rows: int = 0) -> dict[str, Any]:
    """Snakemake's `mem_mb` and `runtime`, doubled at each retry. `rows` adds to the inputs'."""

    def resource(estimate: Callable[[Cost, int, int], float]) -> Callable[..., int]:
        def value(wildcards: Any, input: Iterable[str], attempt: int) -> int:
            first = estimate(cost_of(kind, wildcards), rows + count_rows(input), _topics(wildcards))
            return math.ceil(first) * 2 ** (attempt - 1)

        return value

    estimates = {"mem_mb": resource(Cost.memory), "runtime": resource(Cost.time)}
    return estimates if kind else {**estimates, "fits_at_once": 1}


def threads_for(kind: str | None = None) -> Callable[..., int]:
    """Small jobs take one thread, as more of them at once is faster. `--cores` caps the rest."""
    return lambda wildcards, input: cost_of(kind, wildcards).threads(count_rows(input))


def is_short_fit(wildcards: Any, rows: int) -> bool:
    return cost_of(None, wildcards).time(rows, _topics(wildcards)) <= LONGEST_SHORT_FIT_MINUTES


def likely_seconds(job: str, logs: Path, rows: int, token_rows: int) -> float:
    """What the job of this log's name took the last time, or else a guess from the data's size."""
    log = logs / f"{job}.log"
    text = log.read_text("utf-8", "replace") if log.exists() else ""
    if took := re.search(r"Done in [\d.]+ s \(([\d.]+) s of CPU", text):
        return float(took[1])
    first, *rest = job.split("/")
    kind = rest[-1].partition("_")[0] if first in ("cohorts", "tables") else first
    if first == "models":
        kind = rest[-1] if rest[-1] == "choose" else rest[1] if rest[1] in USUAL_SECONDS else "fit"
    fixed, per_million = USUAL_SECONDS.get(kind, (0.2, 0))
    size = rows if first in ("raw", "tables", "cohorts", "tokens") else token_rows
    return fixed + per_million * size / MILLION


def usable_memory_mb(granted: Any) -> int:
    """What a job may use: what it was granted, but no more than the machine has."""
    return int(min(available_mb(), granted if isinstance(granted, int | float) else math.inf))


def count_rows(files: Iterable[str | Path]) -> int:
    """Exact for Parquet and rough for other files. One that is yet to be made counts nothing."""
    paths = [Path(file) for file in files]
    paths += [part for path in paths if path.is_dir() for part in path.glob("*.parquet")]
    return sum(_rows(path, path.stat().st_mtime_ns) for path in paths if path.is_file())


def _topics(wildcards: Any) -> int:
    return int((wildcards.get("k") or "_k0").removeprefix("_k"))


@cache
def _rows(path: Path, _version: int) -> int:
    suffix, size = path.suffix.lower(), path.stat().st_size
    if suffix == ".npz":  # A cohort's matrix repeats its token table, which is counted.
        return 0
    if suffix != ".parquet":
        return size * COMPRESSED.get(suffix, 1) // BYTES_IN_A_RAW_ROW
    import polars as pl

    try:
        return pl.scan_parquet(path, glob=False).select(pl.len()).collect().item()
    except (pl.exceptions.PolarsError, OSError):  # The job will say what is wrong with it.
        return 0
