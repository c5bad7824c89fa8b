rule simulate_batches:
    """Train cases or simulate batches, into batches/. The declared output is only a marker file."""
    output:
        touch(local(RUN / "simulated/{job}")),
    log:
        local(LOGS / "simulate-{job}.log"),
    params:
        worker=STUDY.worker,
        minutes=STUDY.time_limit,
    priority: STUDY.priority  # the longest first
    threads: STUDY.requests.threads
    resources:
        **STUDY.requests.resources(),
    shell:
        "exec {params.worker} simulate {wildcards.job} {params.minutes:q} >> {log:q} 2>&1"


checkpoint decide_round:
    """Plan the next jobs: those after training or a pause, or that `target` or `solve` needs."""
    input:
        local(STUDY.round_before),  # RUN / "simulated/{job}", for each job of that round
    output:
        touch(local(RUN / "decided/{tag}.{round}")),
    log:
        local(LOGS / "decide-{tag}.{round}.log"),
    params:
        worker=STUDY.worker,
    localrule: True
    retries: 0
    shell:
        "{params.worker} decide {wildcards.tag} {wildcards.round} >> {log:q} 2>&1"


checkpoint await_files:
    """Hold back the planning of an experiment until other rules have made the files it reads."""
    input:
        STUDY.made_by_other_rules,
    output:
        touch(local(RUN / "awaited/{tag}")),
    localrule: True
