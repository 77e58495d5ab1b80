# Tokens and splits to fitted methods.

MATRIX = RESULTS / "tokens/matrices/{cohort}.npz"
FIT = RESULTS / "models/{cohort}/{method}/split_{repeat}{k}"
MODEL = RESULTS / "models/{cohort}/{method}.mixehrs"


rule tally_tokens:
    input:
        tokens=TOKENS,
        members=MEMBERS,
    output:
        matrix=MATRIX,
    log:
        LOGS / "tokens/matrices/{cohort}.log",
    threads: threads_for("matrix")
    resources:
        **needs("matrix"),
    params:
        job=job("models.tally_tokens"),
    run:
        run_job(input, output, log, params, threads, resources)


rule fit:
    input:
        unpack(fit_details),
        tokens=TOKENS,
        matrix=MATRIX,
        demographics=DEMOGRAPHICS,
        split=SPLIT,
    output:
        folder=directory(FIT),
    log:
        LOGS / "models/{cohort}/{method}/split_{repeat}{k}.log",
    wildcard_constraints:
        method=one_of(METHOD_TABLE),
        k=r"(?:_k\d+)?",
    group:
        group_if_short
    threads: threads_for()
    resources:
        **needs(),
    params:
        job=lambda w: job(
            "models.fit",
            loads=[module_of(w.method)],
            watch=STUDY.evaluation.files_of(w.method),
            method=w.method,
            settings=STUDY.evaluation.settings_of(w.method, STUDY.model),
            topics=int(w.k.removeprefix("_k")) if w.k else None,
            seed=STUDY.seed,
            repeat=int(w.repeat),
            hidden_covariates=COHORTS[w.cohort].hidden_covariates,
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
