# The paper's simulation, which needs no data.


rule simulate:
    input:
        after=RECORD.marker,
    output:
        metrics=RESULTS / "simulation/seed_{seed}.csv",
    log:
        LOGS / "simulation/seed_{seed}.log",
    resources:
        **needs("simulation"),
    params:
        job=lambda w: job("simulation.simulate", seed=int(w.seed)),
    run:
        run_job(input, output, log, params, threads, resources)


rule simulation:
    input:
        runs=expand(rules.simulate.output.metrics, seed=range(5)),
    output:
        metrics=RESULTS / "simulation/metrics.csv",
    log:
        LOGS / "simulation/metrics.log",
    localrule: True
    params:
        job=job("simulation.summarise"),
    run:
        run_job(input, output, log, params, threads, resources)
