"""Runs an mcpipe study: snakemake --cores 2 [--configfile study.yaml] [TARGET ...]

As a module, it runs the study that its config names as `mcpipe_study`.

An input `STUDY.judge_...` adds no file. It tells Snakemake whether the rule's output is stale,
which mcpipe judges by content. A path is `local()` so that it stays on this machine under a
--default-storage-provider.
"""

from mcpipe.pipeline.rules import Rules

STUDY = Rules.of(workflow, config, checkpoints)
RESULTS = STUDY.layout.results  # <output>/<study>
RUN = STUDY.layout.run  # this run's snapshot and marker files, which no other run shares
LOGS = STUDY.layout.logs
TRANSIT = STUDY.layout.transit  # zip files for nodes that share no disk with the study


envvars:
    STUDY.variable,  # tells a cluster's jobs where the run is


wildcard_constraints:
    experiment=r"[^/]+",
    figure=r"[^/]+",
    job=r"[\w.]+",
    tag=r"\w+",
    round=r"\d+",


rule all:
    input:
        local(RESULTS / "summary.csv"),
        local(RESULTS / "report.html"),
        local(STUDY.paper_targets),  # paper/*, if the study has `plots`, `tables` or `numbers`
    localrule: True


include: "workflow/rules/simulate.smk"
include: "workflow/rules/parcels.smk"
include: "workflow/rules/merge.smk"
include: "workflow/rules/plot.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/paper.smk"
