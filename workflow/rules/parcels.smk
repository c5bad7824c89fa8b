# If the nodes share no disk with the study, these rules take the place of simulate_batches.
# The paths in TRANSIT are the only ones that are not local(), so only they go to the storage.


rule mark_storage:
    """Keep one file in the storage, since the S3 plugin deletes a bucket that it has emptied."""
    output:
        touch(TRANSIT.parent / "keep"),
    localrule: True


rule pack_sources:
    """Pack the sources and data of an experiment's model, for all its jobs."""
    input:
        TRANSIT.parent / "keep",
    output:
        TRANSIT / "sources/{tag}.zip",
    log:
        local(LOGS / "pack_sources-{tag}.log"),
    params:
        worker=STUDY.worker,
    localrule: True
    retries: 0
    shell:
        "{params.worker} pack_sources {wildcards.tag} {output:q} >> {log:q} 2>&1"


rule pack_job:
    """Pack the snapshot of a job, with its cases' training and the checkpoints of their chains."""
    output:
        temp(TRANSIT / "jobs/{job}.zip"),
    log:
        local(LOGS / "pack_job-{job}.log"),
    params:
        worker=STUDY.worker,
    priority: STUDY.priority
    localrule: True
    retries: 0
    shell:
        "{params.worker} pack_job {wildcards.job} {output:q} >> {log:q} 2>&1"


rule simulate_parcel:
    """Do a simulation job in a node's scratch folder, and pack its batches and its log."""
    input:
        STUDY.sources_parcel,
        TRANSIT / "jobs/{job}.zip",
    output:
        TRANSIT / "jobs/{job}-results.zip",  # HTCondor's plugin would not fetch a temp() file
    params:
        node=STUDY.node_worker,
        minutes=STUDY.time_limit,
        attempt=lambda wildcards, resources: resources.get("attempt", 1),
    priority: STUDY.priority
    threads: STUDY.parcel_requests.threads
    resources:
        **STUDY.parcel_requests.resources(),
        attempt=lambda wildcards, attempt: attempt,  # which `params` cannot ask for
    shell:
        "exec {params.node} {wildcards.job} {params.minutes:q} {params.attempt} {input:q} {output:q}"


rule collect_batches:
    """Unpack what a job has sent back into batches/ and logs/."""
    input:
        TRANSIT / "jobs/{job}-results.zip",
    output:
        touch(local(RUN / "collected/{job}")),
    log:
        local(LOGS / "collect-{job}.log"),
    params:
        worker=STUDY.worker,
    localrule: True
    retries: 0
    shell:
        "{params.worker} collect {wildcards.job} {input:q} >> {log:q} 2>&1"
