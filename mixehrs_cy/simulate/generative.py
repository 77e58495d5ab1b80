"""Synthetic token records, drawn from the model's own generative process."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from mixehrs_cy.model.records import Records, Vocabulary

BLOCK_PATIENTS = 20_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """Records and labels beside the truth: each patient's θ, and wᵀz̄ as `liability`."""

    records: Records
    labels: NDArray[np.float64]
    mixtures: NDArray[np.float64]
    liability: NDArray[np.float64]


def paper_simulation(
    seed: int = 0,
    patients: int = 2500,
    codes: int = 750,
    specialties: int = 48,
    topics: int = 25,
    mean_tokens: float = 60,
) -> Simulation:
    """α = ι = 0.1, ζ = 0.05, and centred weights with standard deviation 4."""
    random = np.random.default_rng(seed)
    beta = random.dirichlet(np.full(specialties, 0.1), topics)
    eta = random.dirichlet(np.full(codes, 0.05), (topics, specialties))
    weights = _centred_weights(random, topics)
    mixtures = random.dirichlet(np.full(topics, 0.1), patients)
    topic_counts = random.multinomial(1 + random.poisson(mean_tokens, patients), mixtures)
    counts = _draw_tokens(random, topic_counts, _cumulative(beta[:, :, None] * eta))
    liability = topic_counts @ weights / topic_counts.sum(axis=1)
    labels = (liability + random.standard_normal(patients) > 0).astype(np.float64)
    return Simulation(_records([counts], specialties, codes), labels, mixtures, liability)


def paper_size(patients: int = 154_775, seed: int = 0) -> tuple[Records, NDArray[np.float64]]:
    """Records and labels shaped like the paper's largest cohort, for benchmarks.

    48 specialties, 9,373 codes, 40 topics, and about 56 rows and 200 tokens a patient. Record
    lengths and the popularity of codes are skewed, and rows repeat, as in claims.
    """
    specialties, codes, topics = 48, 9373, 40
    random = np.random.default_rng(seed)
    popularity = 1 / (np.arange(codes) + 5.0)
    own_codes = random.dirichlet(popularity * (200 / popularity.sum()), topics)
    own_codes += 0.03 * popularity / popularity.sum()
    busy = 1 / np.arange(1, specialties + 1)
    beta = random.dirichlet(busy * (1.5 / busy.sum()), topics)
    eta = random.standard_gamma(0.7, (topics, specialties, codes)) * own_codes[:, None, :]
    cumulative = _cumulative(eta * (beta / eta.sum(axis=2))[:, :, None])
    weights = _centred_weights(random, topics)

    parts, labels = [], []
    for first in range(0, patients, BLOCK_PATIENTS):
        size = min(BLOCK_PATIENTS, patients - first)
        lengths = 1 + random.poisson(random.gamma(2.5, 24, size))
        topic_counts = random.multinomial(lengths, random.dirichlet(np.full(topics, 0.1), size))
        counts = _draw_tokens(random, topic_counts, cumulative)
        counts.data *= np.minimum(random.zipf(2.1, counts.nnz), 500).astype(np.int32)
        parts.append(counts)
        labels.append(topic_counts @ weights / lengths + random.standard_normal(size) > 0)
    return _records(parts, specialties, codes), np.concatenate(labels).astype(np.float64)


def _centred_weights(random: np.random.Generator, topics: int) -> NDArray[np.float64]:
    weights = random.normal(0, 4, topics)
    return weights - weights.mean()


def _cumulative(joint: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each topic's cumulative distribution over all (specialty, code) pairs."""
    cumulative = joint.reshape(len(joint), -1).cumsum(axis=1)
    return cumulative / cumulative[:, -1:]


def _draw_tokens(
    random: np.random.Generator, topic_counts: NDArray[np.int64], cumulative: NDArray[np.float64]
) -> sparse.csr_array:
    patients = np.arange(len(topic_counts), dtype=np.int32)
    rows = [np.repeat(patients, tokens) for tokens in topic_counts.T]
    columns = [
        np.searchsorted(topic, random.random(len(own))).astype(np.int32)
        for topic, own in zip(cumulative, rows, strict=True)
    ]
    places = np.concatenate(rows), np.concatenate(columns)
    shape = len(patients), cumulative.shape[1]
    return sparse.csr_array((np.ones(len(places[0]), np.int32), places), shape)


def _records(parts: list[sparse.csr_array], specialties: int, codes: int) -> Records:
    used = np.zeros(specialties * codes, bool)
    for part in parts:
        used[part.indices] = True
    column = (used.cumsum() - 1).astype(np.int32)
    for i, part in enumerate(parts):
        shape = part.shape[0], int(used.sum())
        parts[i] = sparse.csr_array((part.data, column[part.indices], part.indptr), shape)
    counts = sparse.vstack(parts, format="csr")
    return Records(
        counts,
        np.column_stack(np.divmod(np.flatnonzero(used), codes)).astype(np.int32),
        Vocabulary(
            tuple(f"specialty {t:02}" for t in range(specialties)),
            tuple(f"C{w:04}" for w in range(codes)),
        ),
        pl.select(patient_id=pl.int_range(counts.shape[0]).cast(pl.String)).to_series(),
    )
