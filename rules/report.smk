"""Cohorts, metrics and models to the shareable report."""

REPORT = RESULTS / "report/index.html"
# The method whose topics the report shows: the paper's, if it was run.
SHOWN = [name for name in ("mixehr_s", "mixehr_s_plus") if name in STUDY.evaluation.methods][:1]


def default_results():
    return [REPORT, *patient_results()]


def shown_fits(cohort):
    """The shown method's fits on every split, which give each topic's stability."""
    sizes = STUDY.model.topics
    return expand(
        RESULTS / "models/{cohort}/{method}/split_{repeat}{k}",
        cohort=cohort,
        method=SHOWN,
        repeat=range(1, STUDY.evaluation.repeats + 1),
        k=[f"_k{size}" for size in sizes],
    )


def report_inputs():
    trained, scored = PLAN.trained, list(STUDY.scoring)
    evaluation = RESULTS / "evaluation/{cohort}"
    models = {
        name: RESULTS / f"models/{name}/{method}.mixehrs" for name in trained for method in SHOWN
    }
    return keyed(
        summary=each(SUMMARY, cohort=COHORTS),
        attrition=each(ATTRITION, cohort=COHORTS),
        members=each(MEMBERS, cohort=COHORTS),
        demographics=each(DEMOGRAPHICS, cohort=COHORTS),
        tokens=each(TOKENS, cohort=COHORTS),
        token_checks=each(TOKEN_CHECKS, cohort=COHORTS),
        metrics=each(evaluation / "metrics.csv", cohort=trained),
        differences=each(evaluation / "differences.csv", cohort=trained),
        perplexity=each(evaluation / "perplexity.csv", cohort=trained),
        scores=each(evaluation / "scores.parquet", cohort=trained),
        scoring=each(SCORING, cohort=scored),
        model=models | {name: STUDY.scoring[name].model for name in scored},
        fits={name: shown_fits(name) for name in models},
    )


rule write_report:
    input:
        **report_inputs(),
        quality=[*expand(QUALITY, table=PLAN.tables), *([LINKAGE] if PLAN.tables else [])],
        corpus=PLAN.corpus,
    output:
        page=report(REPORT, caption="../workflow/captions/page.rst", category="Report"),
        figures=report(
            directory(RESULTS / "report/figures"),
            patterns=["{chapter}.{figure}.svg"],
            caption="../workflow/captions/figure.rst",
            category="Figures",
            subcategory="{chapter}",
            labels={"figure": "{figure}"},
        ),
        tables=report(
            directory(RESULTS / "report/tables"),
            patterns=["{chapter}.{table}.csv"],
            caption="../workflow/captions/table.rst",
            category="Tables",
            subcategory="{chapter}",
            labels={"table": "{table}"},
        ),
    log:
        LOGS / "report.log",
    resources:
        **needs("report"),
    params:
        job=job("report.write_report", study=STUDY),
    run:
        run_job(input, output, log, params, threads, resources)
