"""Runs an mcpipe study: snakemake --cores 2 [--configfile study.yaml]"""

from pathlib import Path

from mcpipe.pipeline.rules import Rules

# Not a `configfile:`, which Snakemake would merge into the user's own study.
STUDY = Rules(workflow, default_study=Path(workflow.basedir) / "config.yaml")


envvars:
    "MCPIPE_RUN",  # tells a cluster's jobs where the frozen study is


wildcard_constraints:
    experiment=r"\d+",


rule all:
    input:
        STUDY.goal(report),
    localrule: True


include: "workflow/rules/simulate.smk"
include: "workflow/rules/merge.smk"
include: "workflow/rules/plot.smk"
include: "workflow/rules/report.smk"


onstart:
    STUDY.on_start()


onsuccess:
    STUDY.on_end(failed=False)


onerror:
    STUDY.on_end(failed=True)
