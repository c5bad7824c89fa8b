rule summarise_study:
    """Write the summary tables and the report, from each experiment's merged file and figures."""
    input:
        expand(str(RESULTS / "merged/{experiment}.nc"), experiment=STUDY.target_experiments),
        STUDY.judge_summary,
        STUDY.figures_of_each_experiment(),  # figures/{experiment}/*, once they are chosen
    output:
        report(str(RESULTS / "summary.csv"), caption="../report/summary.rst", category="Summary"),
        RESULTS / "summary.md",
        RESULTS / "summary.tex",
        RESULTS / "report.html",
    log:
        LOGS / "summarise.log",
    params:
        worker=STUDY.worker,
    localrule: True
    retries: 0
    shell:
        "{params.worker} summarise >> {log:q} 2>&1"
