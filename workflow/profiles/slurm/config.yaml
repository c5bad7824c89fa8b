# mcpipe run --profile slurm. Copy this folder to change it; a study's `resources:` come first.
executor: slurm
jobs: 50
retries: 3  # each with twice the memory and time, from the last finished batch on
latency-wait: 60
default-resources:
  mem_mb: 2000
  runtime: 240  # minutes
