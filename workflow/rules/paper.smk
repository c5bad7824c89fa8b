rule draw_plot:
    """Draw one of the study's `plots`, with its numbers and its caption."""
    input:
        local(STUDY.paper_inputs("plots")),  # merged/{experiment}.nc, and any data that your rules make
    output:
        local(STUDY.paper_outputs("plots")),  # paper/{name}.png, .csv and .caption.tex
    log:
        local(LOGS / "paper-plots/{name}.log"),
    wildcard_constraints:
        name=STUDY.paper_names("plots"),
    params:
        worker=STUDY.worker,
    localrule: True
    retries: 0
    shell:
        "{params.worker} paper plots {wildcards.name:q} >> {log:q} 2>&1"


rule write_table:
    """Write one of the study's `tables`."""
    input:
        local(STUDY.paper_inputs("tables")),
    output:
        local(STUDY.paper_outputs("tables")),  # paper/{name}.tex, .md and .csv
    log:
        local(LOGS / "paper-tables/{name}.log"),
    wildcard_constraints:
        name=STUDY.paper_names("tables"),
    params:
        worker=STUDY.worker,
    localrule: True
    retries: 0
    shell:
        "{params.worker} paper tables {wildcards.name:q} >> {log:q} 2>&1"


rule write_numbers:
    """Write a LaTeX command for each of the study's `numbers`."""
    input:
        local(STUDY.paper_inputs("numbers")),
    output:
        local(RESULTS / "paper/numbers.tex"),
    log:
        local(LOGS / "paper-numbers/numbers.log"),
    params:
        worker=STUDY.worker,
    localrule: True
    retries: 0
    shell:
        "{params.worker} paper numbers numbers >> {log:q} 2>&1"


rule write_methods:
    """Write the methods text, which describes how the results were made."""
    input:
        local(STUDY.paper_inputs("methods")),
    output:
        local(RESULTS / "paper/methods.md"),
    log:
        local(LOGS / "paper-methods/methods.log"),
    params:
        worker=STUDY.worker,
    localrule: True
    retries: 0
    shell:
        "{params.worker} paper methods methods >> {log:q} 2>&1"


rule refuse_other_plots:
    """Refuse a plot that the study does not have, so that an old file cannot pass as current."""
    input:
        STUDY.refuse_plot,
    output:
        local(RESULTS / "paper/{file}"),
    log:
        local(LOGS / "paper-plots/{file}.refused.log"),
    wildcard_constraints:
        file=STUDY.other_plots,
    localrule: True
