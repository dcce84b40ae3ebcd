site_name: epibayes
site_description: Bayesian fits and comparisons of epidemic models
strict: true
# So that the site opens from a folder, with no server.
use_directory_urls: false
exclude_docs: /scripts/
watch: [epibayes]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# No page may load anything from another host. That rules out web fonts, `repo_url`, Mermaid
# diagrams and the theme's `offline` plugin.
theme:
  name: material
  font: false
  palette:
    primary: blue grey
    accent: deep orange
  features: [content.code.copy, navigation.footer, navigation.tabs, navigation.sections]
extra:
  generator: false
extra_css: [theme/manual.css]

hooks: [docs/scripts/command_reference.py, docs/scripts/table_bars.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            # Arguments may share an entry, as in "start, end: ...". A table would call them required.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - attr_list
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Data:
          - how-to/read-your-file.md
          - how-to/download-counts.md
          - how-to/check-a-table.md
      - Models:
          - how-to/set-priors.md
          - how-to/write-a-model.md
      - Fits:
          - how-to/check-a-fit.md
          - how-to/compare-models.md
          - how-to/changing-transmission.md
          - how-to/allow-for-reporting.md
          - how-to/several-streams.md
          - how-to/fit-many-regions.md
          - how-to/choose-a-method.md
          - how-to/fit-case-times.md
          - how-to/use-cmdstan.md
      - Forecasts:
          - how-to/forecast.md
          - how-to/backtest.md
      - Simulation:
          - how-to/simulate.md
          - how-to/couple-regions.md
          - how-to/exact-results.md
  - Methods:
      - methods/compartmental-models.md
      - methods/sampling.md
      - methods/diagnostics.md
      - methods/evidence.md
      - methods/pooling.md
      - methods/estimators.md
      - methods/events.md
      - methods/default-forecast.md
      - methods/simulators.md
      - validation.md
      - methods/peers.md
  - Reference:
      - reference.md
      - reference/commands.md
      - reference/catalogue.md
      - reference/datasets.md
      - reference/input-files.md
      - reference/output.md
      - reference/saved-fits.md
      - reference/platforms.md
      - reference/glossary.md
      - architecture.md
      - Python:
          - reference/python/data.md
          - reference/python/models.md
          - reference/python/fitting.md
          - reference/python/checking.md
          - reference/python/forecasting.md
          - reference/python/batches.md
          - reference/python/simulation.md
          - reference/python/reporting.md
