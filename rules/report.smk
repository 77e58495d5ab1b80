# Cohorts, metrics and models to the shareable report.

REPORT = RESULTS / "report/index.html"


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
