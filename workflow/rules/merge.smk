rule merge_tallies:
    """Merge an experiment's batches by the batch variance formula."""
    input:
        local(STUDY.batches),  # marker files in RUN, which stand for batches/{experiment}/
    output:
        local(RESULTS / "merged/{experiment}.nc"),
    log:
        local(LOGS / "merge-{experiment}.log"),
    params:
        worker=STUDY.worker,
    threads: STUDY.merging_threads
    localrule: True
    retries: 0
    shell:
        "{params.worker} merge {wildcards.experiment:q} >> {log:q} 2>&1"
