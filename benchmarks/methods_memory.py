"""The peak memory of each method's fit job, on synthetic records of the paper's largest size.

    python benchmarks/methods_memory.py [--quick] [--patients N] [--methods rf gb]

Each job runs in a process of its own on one thread, from reading the tokens to writing the scores.
--quick cuts only the repeats of a step that reuses its memory, so the peaks hold but not the times.
"""

import argparse
import json
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from mixehrs_cy.config.methods import METHOD_TABLE, TOPIC_METHODS

LIMIT_MB = 8000
TOPICS = 40
# For the methods that need a guide. Its codes say nothing of the label, so they score at chance.
GUIDE_CODES = 3
QUICK: dict[str, dict[str, int]] = {
    **{name: {"max_sweeps": 20} for name in ("mixehr_s", "mixehr_s_plus", "mixehr", "slda")},
    "rf": {"trees": 10},
    "gb": {"trees": 5},
    "nn": {"max_epochs": 1},
    "gram": {"max_epochs": 1},
    "deep_patient": {"max_epochs": 1, "trees": 10},
    "sicnmf": {"max_iterations": 3},
    "lightgbm": {"max_trees": 10},
}
SLOWEST = ("lda", "deep_patient", "mixehr_s_plus", "ridge")


def write_cohort(folder: Path, patients: int) -> str:
    import polars as pl

    from mixehrs_cy.cohorts.sampling import split_members
    from mixehrs_cy.schema import DEMOGRAPHICS
    from mixehrs_cy.simulate.generative import paper_size

    records, labels = paper_size(patients)
    entries, vocabulary = records.counts.tocoo(), records.vocabulary
    specialty, code = records.pairs[entries.col].T
    pl.DataFrame(
        {
            "patient_id": records.patient_ids.gather(entries.row),
            "specialty": pl.Series(vocabulary.specialties).gather(specialty),
            "code": pl.Series(vocabulary.codes).gather(code),
            "count": pl.Series(entries.data, dtype=pl.Int64),
        }
    ).write_parquet(folder / "tokens")
    members = pl.DataFrame([records.patient_ids, pl.Series("label", labels).cast(pl.Int8)])
    split_members(members, "random", seed=0, repeat=1).write_parquet(folder / "split")
    pl.DataFrame(schema=DEMOGRAPHICS).write_parquet(folder / "demographics")
    guide = {"name": "guide", "codes": list(vocabulary.codes[:GUIDE_CODES])}
    (folder / "token_checks").write_text(json.dumps({"guide": guide}))
    return f"{patients:,} synthetic patients, {entries.nnz:,} rows, {entries.data.sum():,} tokens"


def run_job(folder: Path, method: str, cuts: dict[str, int]) -> dict[str, Any]:
    import polars as pl

    from mixehrs_cy.evaluation.metrics import measure
    from mixehrs_cy.jobs.models import fit
    from mixehrs_cy.runtime.runner import peak_megabytes

    (folder / method).mkdir()
    fit(
        method=method,
        settings=cuts,
        topics=TOPICS if method in TOPIC_METHODS else None,
        seed=0,
        repeat=1,
        tokens=folder / "tokens",
        demographics=folder / "demographics",
        split=folder / "split",
        folder=folder / method,
        token_checks=folder / "token_checks" if METHOD_TABLE[method].guide == "needed" else None,
        memory_mb=LIMIT_MB,
    )
    tested = pl.read_parquet(folder / method / "scores.parquet").filter(part="test")
    auroc = measure(tested["label"], tested["probability"])["auroc"]
    return {"mb": peak_megabytes(), "seconds": time.process_time(), "auroc": auroc}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--patients", type=int, default=154_775)
    parser.add_argument("--methods", nargs="+", choices=METHOD_TABLE, default=list(METHOD_TABLE))
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--cores", type=int, default=2, help="jobs at once")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    cuts = {method: QUICK.get(method, {}) if options.quick else {} for method in options.methods}
    fresh = multiprocessing.get_context("spawn")
    over = []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(options.cores, fresh, max_tasks_per_child=1) as pool,
    ):
        print(pool.submit(write_cohort, Path(folder), options.patients).result())
        order = sorted(cuts, key=lambda method: method not in SLOWEST)
        jobs = {name: pool.submit(run_job, Path(folder), name, cuts[name]) for name in order}
        print("\n| Method | Peak MB | CPU s | Test AUROC | Cut to |\n" + "| --- " * 5 + "|")
        for method, job in jobs.items():
            result = job.result()
            cut = json.dumps(cuts[method]).strip("{}").replace('"', "")
            figures = "{mb:,.0f} | {seconds:,.0f} | {auroc:.3f}".format(**result)
            print(f"| `{method}` | {figures} | {cut} |", flush=True)
            over += [method] if result["mb"] > LIMIT_MB else []
    print(f"\nOver {LIMIT_MB:,} MB: {', '.join(over) or 'none'}.")
    return 1 if over else 0


if __name__ == "__main__":
    sys.exit(main())
