"""The `scoring` section of the study file: cohorts that a saved model scores."""

from pathlib import Path

from mixehrs_cy.config.base import Settings


class ScoringSettings(Settings):
    """How one cohort is scored. Such a cohort is not trained on."""

    model: Path
