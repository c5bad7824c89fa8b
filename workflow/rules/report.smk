rule summarise_study:
    """Write the summary tables and report.html from the merged files."""
    input:
        STUDY.plotted,
    output:
        touch(STUDY.run.receipt("summarise", "study")),
    log:
        STUDY.run.log("summarise", "study"),
    params:
        command=lambda _: STUDY.command("summarise"),
    localrule: True
    threads: 1
    shell:
        "{params.command} study >> {log:q} 2>&1"
