site_name: diffsynth
site_description: A differentiable Klatt formant synthesizer that fits itself to recordings
use_directory_urls: false  # so that the built site opens from a folder

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false}
            heading_level: 2
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

validation:
  omitted_files: warn
  anchors: warn

nav:
  - index.md
  - Tutorial: tutorial.md
  - Tasks:
      - fit.md
      - corpora.md
      - checking.md
      - conditions.md
      - voices.md
      - editing.md
      - continuum.md
      - stretch.md
      - listening.md
      - praat.md
      - library.md
      - machine-learning.md
      - experiments.md
  - Reference:
      - commands.md
      - files.md
      - phones.md
      - built-in-voices.md
      - rules.md
      - Python API:
          - api/commands.md
          - api/synthesis.md
          - api/data.md
          - api/models.md
          - api/analysis.md
      - architecture.md
  - Methods:
      - analysis.md
      - fitting.md
      - models.md
      - excitation.md
      - estimation.md
      - statistics.md
      - durations.md
      - synthesizer.md
      - resynthesis.md
      - adjoints.md
  - Results:
      - results/formants.md
      - results/voicing.md
      - results/models.md
      - results/intervals.md
      - results/durations.md
      - results/ablations.md
      - results/resynthesis.md
      - results/editing.md
      - results/voices.md
      - results/stretch.md
      - results/praat.md
      - results/checking.md
      - results/fit-speed.md
      - results/synthesis.md
      - The papers:
          - examples/imaizumi_kiritani.md
          - examples/reddy_yegnanarayana.md
          - examples/bailly_guerti.md
          - examples/shiga_matsuura_nitta.md
          - examples/dsouza_ravi.md
