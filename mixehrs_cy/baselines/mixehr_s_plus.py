"""MixEHR-S with damped counts, and a head that also sees codes and covariates."""

from mixehrs_cy.baselines import mixehr_s
from mixehrs_cy.baselines.interface import Fitted, Task
from mixehrs_cy.config.model import FitSettings


def fit(task: Task, settings: FitSettings) -> Fitted:
    return mixehr_s.fit(task, settings, "mixehr_s_plus")
