rule plot_figures:
    """Draw an experiment's figures from its merged file."""
    input:
        STUDY.merged,
    output:
        touch(STUDY.run.receipt("plot", "{experiment}")),
    log:
        STUDY.run.log("plot", "{experiment}"),
    params:
        command=lambda _: STUDY.command("plot"),
    localrule: True
    threads: 1
    shell:
        "{params.command} {wildcards.experiment} >> {log:q} 2>&1"
