rule choose_figures:
    """List an experiment's figures, which depend on its tallies and its cases, and draw them."""
    input:
        local(RESULTS / "merged/{experiment}.nc"),
        STUDY.judge_figure_list,
    output:
        local(RESULTS / ".state/figure-lists/{experiment}.json"),
    log:
        local(LOGS / "choose-{experiment}.log"),
    params:
        worker=STUDY.worker,
    threads: STUDY.drawing_threads
    localrule: True
    retries: 0
    shell:
        "{params.worker} choose {wildcards.experiment:q} >> {log:q} 2>&1"


checkpoint await_figures:
    """Add an experiment's figures to the graph, once it is known which there are."""
    input:
        local(STUDY.figure_list),
    output:
        touch(local(RUN / "listed/{tag}")),
    localrule: True


rule plot_figures:
    """Draw one figure that is a target or has been lost, in each of the study's formats."""
    input:
        local(RESULTS / "merged/{experiment}.nc"),
        STUDY.judge_figure,
    output:
        [
            report(
                local(str(RESULTS / "figures/{experiment}/{figure}") + suffix),
                caption="../report/figure.rst",
                category="{experiment}",
                labels=STUDY.figure_labels,
            )
            for suffix in STUDY.suffixes
        ],
    log:
        local(LOGS / "plot-{experiment}/{figure}.log"),
    params:
        worker=STUDY.worker,
    localrule: True
    retries: 0
    shell:
        "{params.worker} plot {wildcards.experiment:q} {wildcards.figure:q} >> {log:q} 2>&1"


rule refuse_other_formats:
    """Refuse a format that the study does not ask for, so that an old file cannot pass as current."""
    input:
        STUDY.refuse_format,
    output:
        local(RESULTS / "figures/{experiment}/{figure}.{format}"),
    log:
        local(LOGS / "plot-{experiment}/{figure}.{format}.log"),
    wildcard_constraints:
        format=STUDY.other_formats,
    localrule: True
