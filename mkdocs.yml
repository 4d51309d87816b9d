site_name: ecoinf
site_description: Group means from area averages, with honest uncertainty
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [tables.css]
nav:
  - Getting started: index.md
  - Tasks:
      - Polarized voting: polarized-voting.md
      - Vote transfers: transfers.md
      - Exposure: exposure.md
      - Maps: maps.md
  - Guide:
      - Preparing data: data.md
      - Formulas and bases: formulas.md
      - Reading the summary: summary.md
      - Sensitivity: sensitivity.md
      - Local and possible estimates: local.md
      - Reports and plots: reporting.md
      - Saving results: storage.md
      - Coming from other tools: migrating.md
  - Evidence:
      - The mathematics: mathematics.md
      - Validation: validation.md
      - Performance: performance.md
      - Limits: limits.md
  - Reference:
      - API: api.md
      - Architecture: architecture.md
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            members_order: source
            heading_level: 3
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: true
