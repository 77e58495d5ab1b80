"""Supervised LDA, which is MixEHR-S with one specialty."""

from dataclasses import replace

from mixehrs_cy.baselines import mixehr_s
from mixehrs_cy.baselines.interface import Fitted, Task
from mixehrs_cy.config.model import FitSettings


def fit(task: Task, settings: FitSettings) -> Fitted:
    flat = replace(task, train=task.train.flattened(), validation=task.validation.flattened())
    fitted = mixehr_s.fit(flat, settings)
    return replace(fitted, predict=lambda records: fitted.predict(records.flattened()), save=None)
