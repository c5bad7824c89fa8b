rule merge_tallies:
    """Merge an experiment's batches, as its frozen list of cases names them, into merged/."""
    input:
        lambda wildcards: STUDY.simulated(wildcards, checkpoints.decide_round),
    output:
        touch(STUDY.run.receipt("merge", "{experiment}")),
    log:
        STUDY.run.log("merge", "{experiment}"),
    params:
        command=lambda _: STUDY.command("merge"),
    localrule: True
    threads: 1
    shell:
        "{params.command} {wildcards.experiment} >> {log:q} 2>&1"
