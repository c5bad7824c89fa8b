rule simulate_batches:
    """Run some batches of one experiment. They go to batches/, where they outlive this job."""
    output:
        touch(STUDY.run.receipt("simulate", "{job}")),
    log:
        STUDY.run.log("simulate", "{job}"),
    params:
        command=lambda _: STUDY.command("simulate"),
    priority: lambda wildcards: int(STUDY.seconds(wildcards))  # the longest first
    threads: 1
    resources:
        mem_mb=STUDY.resource("mem_mb"),
        runtime=STUDY.resource("runtime"),
        slurm_partition=STUDY.resource("slurm_partition"),
        slurm_account=STUDY.resource("slurm_account"),
    shell:
        "{params.command} {wildcards.job} >> {log:q} 2>&1"


checkpoint decide_round:
    """For a `target:`, judge the batches so far, and plan the next round if one is needed."""
    input:
        STUDY.round_before,
    output:
        touch(STUDY.run.receipt("decide", "{experiment}-{round}")),
    log:
        STUDY.run.log("decide", "{experiment}-{round}"),
    params:
        command=lambda _: STUDY.command("decide"),
    localrule: True
    threads: 1
    shell:
        "{params.command} {wildcards.experiment}-{wildcards.round} >> {log:q} 2>&1"
