"""The job that fits one method to one split, and the one that prepares all of a cohort's fits."""

import logging
import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mixehrs_cy import __version__
from mixehrs_cy.config.methods import METHOD_TABLE
from mixehrs_cy.evaluation.cross_validation import Mask, learning_scores, out_of_fold
from mixehrs_cy.evaluation.metrics import finite
from mixehrs_cy.evaluation.score_tables import BINARY, Target, weights_of
from mixehrs_cy.files import read_json, write_json
from mixehrs_cy.methods.interface import Doubles, Fitted, Predict, Task, method_named
from mixehrs_cy.model.guide import Guide
from mixehrs_cy.model.outcomes import Times
from mixehrs_cy.model.record_file import load_records, save_records
from mixehrs_cy.model.records import Records
from mixehrs_cy.notices import stored

logger = logging.getLogger(__name__)

# Their versions are recorded with each fit, as is that of the method's own optional package.
LIBRARIES = ("numpy", "scipy", "polars", "scikit-learn")


def tally_tokens(*, tokens: Path, members: Path, matrix: Path) -> None:
    """Nothing is learnt here: each fit narrows the vocabulary to its own training patients."""
    patient_ids = pl.read_parquet(members, glob=False)["patient_id"]
    save_records(_records_of(tokens, patient_ids), matrix)


def fit(
    *,
    method: str,
    settings: dict[str, Any],
    topics: int | None,
    seed: int,
    repeat: int,
    tokens: Path,
    demographics: Path,
    split: Path,
    folder: Path,
    matrix: Path | None = None,
    summary: Path | None = None,
    token_checks: Path | None = None,
    hidden_covariates: Sequence[str] = (),
    threads: int = 1,
    memory_mb: int | None = None,
    checkpoint: Path | None = None,
) -> None:
    """Writes fit.json, the validation and test patients' scores, and the model if it has a file.

    `matrix`, from `tally_tokens`, spares the reading of `tokens`. `summary` names a cohort's
    classes or horizons, and `token_checks` its guide and seeds. With nothing to fit, as for a
    method that needs labels before there are any, fit.json says so.
    """
    abilities, members = METHOD_TABLE[method], pl.read_parquet(split, glob=False)
    design, labels_given = _design(members), members["label"].count()
    description: dict[str, Any] = {"method": method, "split": repeat, "topics": topics}
    if members.is_empty() or (design == "unlabelled" and abilities.needs_labels):
        logger.info("There are too few labels for this fit, which is skipped.")
        write_json(description | {"skipped": True}, folder / "fit.json")
        return
    if design == "unlabelled" and not (abilities.is_saved and abilities.guide == "used"):
        members = members.with_columns(label=pl.lit(None, pl.Int8))

    ids = members["patient_id"]
    known = _demographics(demographics, hidden_covariates)
    cohort = _Cohort(
        members,
        (load_records(matrix, ids) if matrix else _records_of(tokens, ids)).with_demographics(
            known
        ),
        Target.of(read_json(summary)) if summary else BINARY,
    )
    options: dict[str, Any] = _guides(token_checks) | {
        "topics": topics or 0,
        "seed": int(np.random.SeedSequence([seed, repeat]).generate_state(1)[0] >> 1),
        "threads": threads,
        "memory_mb": memory_mb,
    }
    task = cohort.task(checkpoint=checkpoint, **options)
    is_held_out = (members["part"] != "train").to_numpy()
    held_out = cohort.records[is_held_out].in_vocabulary(task.train.vocabulary)
    target, to_fold = cohort.target, cohort if design == "cross_validation" else None
    del cohort  # Its records are a second copy of the task's.
    logger.info("Fitting %s to %s patients.", method, f"{len(task.train):,}")

    fit_method, own_settings = method_named(method), abilities.settings.model_validate(settings)
    started, cpu_started = time.perf_counter(), time.process_time()
    fitted = fit_method(task, own_settings)
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started

    if to_fold:
        logger.info("Scoring each fold by a fit that has not seen its labels.")
        scores = _cross_validated(
            to_fold, fitted, lambda fold: fit_method(fold, own_settings), options, folder
        )
    elif design == "split":
        logger.info("Scoring the validation and test patients. %s", held_out.unseen)
        scores = _with_scores(members.filter(is_held_out), fitted.predict(held_out), target)
    else:
        scores = _with_scores(members.clear(), np.empty(0), target)
    scores.write_parquet(folder / "scores.parquet")
    if fitted.save:
        fitted.save(folder / "model.mixehrs")
    description |= {
        "perplexity": finite(fitted.perplexity),
        "fit_seconds": round(seconds, 3),
        "cpu_seconds": round(cpu_seconds, 3),
        "settings": settings,
        "chosen": fitted.chosen,
        "seed": task.seed,
        "training_patients": len(task.train),
        "training_prevalence": _prevalence(task),
        "codes": len(task.train.vocabulary.codes),
        "specialties": len(task.train.vocabulary.specialties),
        "unseen": asdict(held_out.unseen),
        "skipped": False,
        "design": design,
        "weighted": task.weights is not None,
        "cohort_labels": labels_given,
        "is_probability": fitted.is_probability,
        "knows_guide": abilities.guide != "unused" if task.guide else None,
        **asdict(target),
        "provenance": {"versions": _versions(abilities.package), "inference": None}
        | fitted.provenance,
        **stored(fitted.notices),
    }
    write_json(description, folder / "fit.json")


@dataclass(frozen=True, eq=False)
class _Cohort:
    """A split's rows, and those members' records in the same order."""

    members: pl.DataFrame
    records: Records
    target: Target

    def task(self, without: Mask | None = None, **options: Any) -> Task:
        part = pl.col("part")
        in_train, in_validation = (part == "train"), (part == "validation")
        kept = pl.lit(True) if without is None else pl.Series(~without)
        code = self.members.select(
            pl.when(in_train & kept).then(0).when(in_validation).then(1).otherwise(2)
        )
        parts = np.array(["train", "validation", "test"])[code.to_series().to_numpy()]
        outcome = self.target.outcome(self.members)
        task = Task.of(self.records, outcome, parts, weights_of(self.members), **options)
        return replace(task, labels=task.labels.checked()) if isinstance(outcome, Times) else task


def _design(members: pl.DataFrame) -> str:
    if "fold" in members.columns:
        return "cross_validation"
    return "split" if (members["part"] == "test").any() else "unlabelled"


def _records_of(tokens: Path, patient_ids: pl.Series) -> Records:
    return Records.from_tokens(pl.read_parquet(tokens, glob=False), patient_ids)


def _demographics(path: Path, hidden: Sequence[str]) -> pl.DataFrame:
    known = pl.read_parquet(path, glob=False)
    return known.with_columns(pl.lit(None, known.schema[name]).alias(name) for name in hidden)


def _guides(token_checks: Path | None) -> dict[str, Any]:
    checks = read_json(token_checks) if token_checks else {}
    guide, *seeds = (
        each and Guide(each["name"], tuple(each["codes"]))
        for each in (checks.get("guide"), *checks.get("seeds", ()))
    )
    return {"guide": guide, "seeds": seeds}


def _cross_validated(
    cohort: _Cohort,
    fitted: Fitted,
    fit_anew: Callable[[Task], Fitted],
    options: dict[str, Any],
    folder: Path,
) -> pl.DataFrame:
    """The out-of-fold scores. Where a head is cheap to refit, it also writes a learning curve."""
    folds = cohort.members["fold"].fill_null(0).cast(pl.Int64).to_numpy()
    tested = cohort.members.filter(folds > 0).with_columns(part=pl.lit("test"))

    def fit_without(held: Mask) -> Predict:
        task = cohort.task(without=held, **options)
        predict = fit_anew(task).predict
        return lambda records: predict(records.in_vocabulary(task.train.vocabulary))

    if fitted.refit_head is None:
        return _with_scores(tested, out_of_fold(cohort.records, folds, fit_without), cohort.target)
    weights = weights_of(tested)
    curve = [
        _with_scores(tested, scores, BINARY).with_columns(labels=pl.lit(size, pl.Int64))
        for size, scores in learning_scores(
            fitted,
            cohort.records[folds > 0],
            tested["label"].cast(pl.Float64).to_numpy(),
            weights / weights.mean() if np.ptp(weights) else None,
            folds[folds > 0],
            guided=options["guide"] is not None,
            seed=options["seed"],
        )
    ]
    pl.concat(curve).write_parquet(folder / "learning.parquet")
    return curve[-1].drop("labels")


def _with_scores(patients: pl.DataFrame, predictions: Doubles, target: Target) -> pl.DataFrame:
    columns = target.columns(np.asarray(predictions, np.float64))
    return patients.drop("chance", "fold", strict=False).hstack(pl.DataFrame(columns))


def _prevalence(task: Task) -> float | None:
    if task.outcome != "binary" or not task.has_labels:
        return None
    known = task.labels[~np.isnan(task.labels)]
    return float(np.average(known, weights=task.labelled_weights()))


def _versions(optional: str | None) -> dict[str, str]:
    versions = {name: version(name) for name in (*LIBRARIES, optional) if name}
    return {"mixehrs": __version__, "python": platform.python_version()} | versions
