site_name: driftline
site_description: Exact likelihoods for time series from one subject or thousands, equally spaced or not
use_directory_urls: false  # so that site/index.html can be opened without a server

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network; Pygments does the work at build time
  navigation_depth: 3
extra_css: [theme/extra.css]
exclude_docs: "theme/*.py\n__pycache__/"

nav:
  - index.md
  - Models:
      - model.md
      - discrete-time.md
      - continuous-time.md
      - diaries.md
      - ratings.md
      - constraints.md
      - priors.md
      - hierarchy.md
      - pymc.md
      - lagged-covariances.md
      - other-software.md
  - Data:
      - data.md
      - formulas.md
      - files.md
  - Results:
      - implied.md
      - plots.md
      - saving.md
  - Checking and comparing:
      - testing.md
      - cross-validation.md
      - studies.md
      - search.md
      - troubleshooting.md
  - Evidence:
      - agreement.md
      - calibration.md
      - performance.md
  - Reference:
      - reference.md
      - command-line.md
      - limits.md
      - architecture.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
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
