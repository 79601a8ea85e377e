# mkdocs serve --config-file .mkdocs.yml
site_name: sparsemodel
docs_dir: docs
site_dir: build/manual
use_directory_urls: false  # so that the built site also opens from a folder
exclude_docs: "*.py\n__pycache__/"
hooks: [docs/hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            docstring_style: null
            members_order: source
            filters: ["!^_"]

nav:
  - Tutorials:
      - index.md
      - prototyping.md
      - write-a-solver.md
      - comparing.md
      - l1-to-l0.md
      - gallery.md
  - How-to guides:
      - cvxpy.md
      - composite.md
      - paths.md
      - nonconvex.md
      - programs.md
      - trends.md
      - trusses.md
      - recovery.md
      - dictionaries.md
      - operators.md
      - tables.md
      - estimators.md
      - studies.md
      - external.md
  - Explanations:
      - certificates.md
      - solvers.md
      - limits.md
      - benchmarks.md
      - reproductions.md
  - Reference:
      - solving.md
      - forms.md
      - solver-table.md
      - plugins.md
      - cli.md
      - files.md
      - api.md
      - contributing.md
