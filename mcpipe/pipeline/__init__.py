"""Planning a study, running its jobs through Snakemake, and reporting progress and results."""
