"""MixEHR-S plus: label-free topics of damped counts, under a head that sees more than them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import expit
from threadpoolctl import threadpool_limits

from mixehrs_cy.model import plus_solver
from mixehrs_cy.model.head import Explanation
from mixehrs_cy.model.plus_features import COVARIATES, damped, dense_blocks, sparse_blocks
from mixehrs_cy.model.records import Records
from mixehrs_cy.model.training import Trained, label_signs, train
from mixehrs_cy.model.vectors import Doubles


@dataclass(frozen=True, eq=False)
class PlusHead:
    values: Mapping[str, NDArray[Any]]

    def prepare(self, records: Records) -> Records:
        return damped(records)

    def probability(self, records: Records, topic_counts: Doubles) -> Doubles:
        return expit(self.explain(records, topic_counts).total())

    def explain(self, records: Records, topic_counts: Doubles) -> Explanation:
        parts: dict[str, Any] = {}
        for block in dense_blocks(records, topic_counts):
            centred = np.nan_to_num(block.values - self.values[f"{block.name}_centre"])
            parts[block.owner] = centred * self.values[block.name]
        for block in sparse_blocks(records):
            parts[block.owner] = sparse.csr_array(block.values * self.values[block.name])
        return Explanation(
            np.full(len(records), self.values["intercept"][0]),
            parts["topics"],
            parts["codes"],
            parts["specialties"],
            {name: parts[name].sum(axis=1) for name in COVARIATES},
        )

    def uses(self, name: str) -> bool:
        return bool(self.values[name].any())

    def topic_weights(self) -> tuple[Doubles, Doubles]:
        return self.values["topic_counts"], self.values["topic_deviations"]

    def arrays(self) -> dict[str, NDArray[Any]]:
        return dict(self.values)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        return cls(dict(arrays))


def train_plus(records: Records, labels: ArrayLike | None, **options: Any) -> Trained:
    """Takes the options of `train`."""
    records = records.trimmed()
    sign = label_signs(labels, records)
    trained = train(damped(records), None, **options)
    if not sign.any():
        return trained
    known = records[np.flatnonzero(sign)]
    counts = trained.topics.fold_in(damped(known), options.get("threads", 1))
    with threadpool_limits(1, user_api="blas"):
        head = _fit_head(known, counts, (sign[sign != 0] > 0) * 1.0, options.get("seed", 0))
    return replace(trained, head=head)


def _fit_head(records: Records, topic_counts: Doubles, labels: Doubles, seed: int) -> PlusHead:
    dense, thin = list(dense_blocks(records, topic_counts)), list(sparse_blocks(records))
    values = {
        f"{b.name}_centre": np.nansum(b.values, 0) / np.isfinite(b.values).sum(0).clip(1)
        for b in dense
    }
    columns = [np.nan_to_num(b.values - values[f"{b.name}_centre"]) for b in dense]
    design = plus_solver.Design(
        np.column_stack([np.ones(len(records)), *columns]).astype(np.float32),
        sparse.hstack([b.values for b in thin], format="csr", dtype=np.float32),
    )
    widths = [1, *(b.values.shape[1] for b in (*dense, *thin))]
    groups = np.repeat(np.arange(len(widths)), widths)
    start = np.where(groups, 0.05, plus_solver.INTERCEPT_VARIANCE)
    variances, weights = plus_solver.choose_variances(design, labels, groups, start, seed)
    weights = plus_solver.posterior_mode(design, labels, variances, weights)
    fitted = expit(design.times(weights))
    spread = np.diag(plus_solver.Curvature(design, fitted * (1 - fitted), variances).dense_inverse)
    names = ["intercept", *(b.name for b in (*dense, *thin))]
    values |= dict(zip(names, np.split(weights, np.cumsum(widths)[:-1]), strict=True))
    return PlusHead(values | {"topic_deviations": np.sqrt(spread[-topic_counts.shape[1] :])})
