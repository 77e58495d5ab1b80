"""Tokens and splits to fitted methods."""

from mixehrs_cy.config.evaluation import METHODS, SAVED_METHODS, TOPIC_METHODS

FIT = RESULTS / "models/{cohort}/{method}/split_{repeat}{k}"
MODEL = RESULTS / "models/{cohort}/{method}.mixehrs"


def fit_folders(cohort, method, repeats=None):
    """A method's fits: one for each split and, for a topic model, each number of topics."""
    topics = [f"_k{k}" for k in STUDY.model.topics] if method in TOPIC_METHODS else [""]
    repeats = repeats or range(1, STUDY.evaluation.repeats + 1)
    return expand(FIT, cohort=cohort, method=method, repeat=repeats, k=topics)


rule fit:
    input:
        tokens=TOKENS,
        demographics=DEMOGRAPHICS,
        split=SPLIT,
    output:
        folder=directory(FIT),
    log:
        LOGS / "models/{cohort}/{method}/split_{repeat}{k}.log",
    group:
        group_if_short
    wildcard_constraints:
        method=one_of(METHODS),
        k=r"(?:_k\d+)?",
    threads: threads_for()
    resources:
        **needs(),
    params:
        job=lambda w: job(
            "models.fit",
            loads=[f"mixehrs_cy.baselines.{w.method}"],
            watch=STUDY.evaluation.files_of(w.method),
            method=w.method,
            settings=STUDY.evaluation.settings_of(w.method, STUDY.model),
            topics=int(w.k.removeprefix("_k")) if w.k else None,
            seed=STUDY.seed,
            repeat=int(w.repeat),
        ),
    run:
        run_job(input, output, log, params, threads, resources)


rule choose_model:
    input:
        fits=lambda w: fit_folders(w.cohort, w.method, repeats=[1]),
        summary=SUMMARY,
    output:
        model=MODEL,
    log:
        LOGS / "models/{cohort}/{method}/choose.log",
    wildcard_constraints:
        method=one_of(SAVED_METHODS),
    localrule: True
    params:
        job=lambda w: job("final_model.choose", name=w.cohort),
    run:
        run_job(input, output, log, params, threads, resources)
