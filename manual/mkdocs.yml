site_name: jaxboot
docs_dir: ../docs
site_dir: ../runs/site
use_directory_urls: false
hooks: [hooks.py]
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}

theme:
  name: material
  font: false # So that a page loads nothing from the network.
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            extensions: [docstrings.py]
            docstring_options: {warnings: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - tutorial.md
  - which-method.md
  - Guides:
      - guides/ab-test.md
      - guides/models.md
      - guides/regression.md
      - guides/time-series.md
      - guides/surveys.md
      - guides/curves.md
      - guides/robust.md
      - guides/outliers.md
      - guides/samples.md
      - guides/batch.md
      - guides/scipy.md
      - guides/extending.md
  - Resampling:
      - bootstrap.md
      - schemes.md
      - statistics.md
      - functions.md
      - intervals.md
      - tests.md
      - regions.md
      - coverage.md
  - Other methods:
      - depth.md
      - processes.md
      - stein.md
      - excess-mass.md
      - logconcave.md
  - Running:
      - config.md
      - files.md
      - hardware.md
      - performance.md
  - Papers:
      - Choudhuri: papers/choudhuri.md
      - Dümbgen, Samworth and Schuhmacher: papers/duembgen.md
      - Han: papers/han.md
      - Nolan: papers/nolan.md
      - Samworth: papers/samworth.md
  - Reference: # hooks.py adds a page for each module.
      - config-keys.md
      - bibliography.md
      - architecture.md
      - changelog.md
