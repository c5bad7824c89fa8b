# For every run. Snakemake finds this through the `profiles` link beside the Snakefile.
scheduler: greedy  # the default solves an integer program at every step
keep-going: true  # one failing experiment does not stop the others
nolock: true  # mcpipe has its own lock on the study's folder, freed even after a kill
drop-metadata: true  # mcpipe judges its outputs by their content
