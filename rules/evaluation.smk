# Fits to metrics.

METRICS = RESULTS / "evaluation/{cohort}/metrics.csv"
DIFFERENCES = RESULTS / "evaluation/{cohort}/differences.csv"
PERPLEXITY = RESULTS / "evaluation/{cohort}/perplexity.csv"
TEST_SCORES = RESULTS / "evaluation/{cohort}/scores.parquet"


rule evaluate:
    input:
        fits=lambda w: [
            folder
            for method in STUDY.evaluation.methods
            for folder in fit_folders(w.cohort, method)
        ],
    output:
        metrics=METRICS,
        differences=DIFFERENCES,
        perplexity=PERPLEXITY,
        scores=TEST_SCORES,
    log:
        LOGS / "evaluation/{cohort}.log",
    resources:
        **needs("evaluation"),
    params:
        job=job(
            "evaluation.evaluate",
            references=STUDY.evaluation.saved_methods or STUDY.evaluation.methods[:1],
            resamples=STUDY.evaluation.resamples,
            seed=STUDY.seed,
        ),
    run:
        run_job(input, output, log, params, threads, resources)


for name in PLAN.trained:

    rule:
        name:
            f"evaluate_{name}"
        input:
            expand(METRICS, cohort=name),
            expand(MODEL, cohort=name, method=STUDY.evaluation.saved_methods),
