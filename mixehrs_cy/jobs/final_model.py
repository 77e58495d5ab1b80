"""The job that makes a cohort's model to keep."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mixehrs_cy.evaluation.tables import chosen_fits
from mixehrs_cy.files import read_json
from mixehrs_cy.model.storage import load_model, save_model


def choose(*, name: str, fits: Sequence[Path], summary: Path, model: Path) -> None:
    """Of one split's fits, the one at the chosen K, moved to the prevalence before balancing."""
    described = [read_json(folder / "fit.json") for folder in fits]
    [best] = chosen_fits(described)
    cohort = read_json(summary)
    chosen = load_model(fits[best] / "model.mixehrs")
    if cohort["sampled_controls"] != cohort["controls"]:
        sampled = cohort["sampled_cases"] / (cohort["sampled_cases"] + cohort["sampled_controls"])
        chosen = chosen.corrected(prevalence=cohort["prevalence"], sample_prevalence=sampled)
    study = {
        "cohort": name,
        "split": described[best]["split"],
        "prevalence": cohort["prevalence"],
        "token_settings": cohort["token_settings"],
    }
    save_model(replace(chosen, study=study), model)
