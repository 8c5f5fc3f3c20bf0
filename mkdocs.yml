site_name: driftline
site_description: Exact likelihoods for time series from one subject or thousands, equally spaced or not
use_directory_urls: false  # so that site/index.html can be opened without a server

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network; Pygments does the work at build time
  navigation_depth: 2
extra_css: [theme/extra.css]
exclude_docs: "theme/*.py\n__pycache__/"

hooks: [docs/theme/hooks.py]

nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - notebooks/1-first-fit.md
      - notebooks/2-ml-map-posterior.md
      - notebooks/3-growth-curves.md
      - notebooks/4-hierarchical.md
      - notebooks/5-own-pymc-model.md
  - Concepts:
      - drift.md
      - people.md
      - glossary.md
  - How to:
      - diaries.md
      - change.md
      - ratings.md
      - trial.md
      - seasons.md
      - reporting.md
      - testing.md
      - cross-validation.md
      - studies.md
      - pymc.md
      - other-software.md
      - troubleshooting.md
  - Reference:
      - model.md
      - discrete-time.md
      - continuous-time.md
      - hierarchy.md
      - priors.md
      - data.md
      - formulas.md
      - files.md
      - implied.md
      - plots.md
      - lagged-covariances.md
      - saving.md
      - command-line.md
      - reference.md
  - Evidence:
      - agreement.md
      - calibration.md
      - performance.md
      - search.md
  - Contributing:
      - contributing.md
      - architecture.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - md_in_html
  - toc: {permalink: true}
  - pymdownx.highlight: {noclasses: true, pygments_style: friendly}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/theme/methods.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_attribute_values: false
