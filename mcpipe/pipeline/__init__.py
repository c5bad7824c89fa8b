"""Planning a study, running its steps through Snakemake, and telling the user."""
