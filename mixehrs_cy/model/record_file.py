"""Records in a file, so that the fits of a cohort need not each count its token table."""

import json
from dataclasses import astuple
from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse

from mixehrs_cy.model.records import Records
from mixehrs_cy.model.vocabulary import Vocabulary


def save_records(records: Records, path: Path) -> None:
    """Without age and sex. The file is not compressed, as it is read far more often than made."""
    counts = records.counts
    names = json.dumps([records.patient_ids.to_list(), *astuple(records.vocabulary)])
    with path.open("wb") as file:
        np.savez(
            file,
            counts=counts.data,
            columns=counts.indices,
            starts=counts.indptr,
            pairs=records.pairs,
            names=np.frombuffer(names.encode(), np.uint8),
        )


def load_records(path: Path, patient_ids: pl.Series) -> Records:
    """These patients' records in their order, in the vocabulary of all who were saved."""
    with np.load(path) as file:
        saved_ids, *names = json.loads(file["names"].tobytes())
        pairs, parts = file["pairs"], (file["counts"], file["columns"], file["starts"])
    ids = pl.Series("patient_id", saved_ids, pl.String)
    counts = sparse.csr_array(parts, (len(ids), len(pairs)))
    records = Records(counts, pairs, Vocabulary(*map(tuple, names)), ids)
    if ids.equals(patient_ids):
        return records
    return records[patient_ids.replace_strict(ids, np.arange(len(ids))).to_numpy()]
