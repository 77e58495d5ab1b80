"""What the head of MixEHR-S plus sees of a patient. Each column has one owner."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mixehrs_cy.model.records import Records
from mixehrs_cy.model.vectors import Doubles

COVARIATES = ("record length", "age", "sex")


@dataclass(frozen=True, eq=False)
class Block:
    """Columns that share a prior variance. `owner` is a covariate, topics, codes or specialties."""

    name: str
    owner: str
    values: NDArray[np.float64] | sparse.csr_array


def damped(records: Records) -> Records:
    """Each distinct row counts once, so a code billed hundreds of times swamps no other."""
    return records.with_counts(np.ones(records.counts.nnz, np.int32))


def demographics(records: Records) -> Doubles:
    return (
        np.full((len(records), 2), np.nan) if records.covariates is None else records.covariates
    ).T


def dense_blocks(records: Records, topic_counts: Doubles) -> Iterator[Block]:
    """NaN stands for what is not known."""
    sizes = np.column_stack([np.diff(records.counts.indptr), records.lengths()])
    yield Block("length", "record length", np.log1p(sizes))
    age, sex = demographics(records)
    yield Block("age", "age", age[:, None] / 20)
    yield Block("sex", "sex", sex[:, None])
    yield Block("topic_counts", "topics", np.log1p(topic_counts))


def sparse_blocks(records: Records) -> Iterator[Block]:
    yield Block("code_rows", "codes", records.by_code(distinct=True).log1p())
    yield Block("specialty_rows", "specialties", records.by_specialty(distinct=True).log1p())
