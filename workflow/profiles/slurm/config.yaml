# For `mcpipe run --profile slurm`.
# Copy this folder to change it; a study's `resources:` override it.
executor: slurm
jobs: 50
retries: 3  # of a job that died or ran out of something; see docs/guides/cluster.md
latency-wait: 60
default-resources:
  mem_mb: 2000
  runtime: 240  # minutes
