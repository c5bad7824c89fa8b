site_name: mcpipe
site_description: Monte Carlo studies from one YAML file
use_directory_urls: false  # so that the pages also open from a folder
hooks: [scripts/site_hooks.py]
watch: [README.md]
extra_css: [site.css]

theme:
  name: material
  font: false  # the site loads nothing from other hosts
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Guides:
      - Your own model:
          - A Python function: guides/own-model.md
          - Power, quantiles and contrasts: guides/summaries.md
          - Markov chains: guides/chains.md
          - External programs: guides/programs.md
          - Propagating uncertainty: guides/propagation.md
          - Uncertain inputs of a Monte Carlo model: guides/uncertain.md
          - A model as a class: guides/model-classes.md
      - From results to a paper:
          - Solving, fitting and targets: guides/questions.md
          - Figures, tables and numbers: guides/paper.md
          - An archive for a referee: guides/archive.md
      - Running studies:
          - Running and tracking: guides/running.md
          - Clusters: guides/cluster.md
          - Snakemake workflows: guides/snakemake.md
      - Radiation transport:
          - Sources, materials and tallies: guides/transport.md
          - Geometry: guides/geometry.md
          - Shielding: guides/shielding.md
          - Neutrons: guides/neutrons.md
          - Charged particles: guides/charged.md
      - Other built-in models:
          - Integrals: guides/integration.md
          - Distributions and generators: guides/sampling.md
          - Random processes: guides/processes.md
          - Decays and detectors: guides/events.md
          - Pseudo-experiments: guides/toys.md
  - Methods:
      - Errors and checks: methods/errors.md
      - Reproducibility: methods/reproducibility.md
      - Summaries and contrasts: methods/summaries.md
      - Markov chains: methods/chains.md
      - Solutions, fits and targets: methods/questions.md
      - Uncertain inputs: methods/uncertain.md
      - Propagation: methods/propagation.md
      - Integrals: methods/integration.md
      - Transport: methods/transport.md
      - Weight windows: methods/weight-windows.md
  - Measurements:
      - Validation of error bars: validation.md
      - Validation of transport: methods/validation-transport.md
      - Performance: performance.md
  - Reference:
      - The study file: reference/study.md
      - Every key: reference/keys.md
      - Commands: reference/commands.md
      - Python API: reference/api.md
      - Findings: reference/findings.md
      - Tables from CSV files: reference/tables.md
      - Program outputs: reference/program-formats.md
      - Stored files: reference/formats.md
      - Glossary: reference/glossary.md
  - Development:
      - Architecture: architecture.md
