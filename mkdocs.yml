site_name: renewal
strict: true
theme:
  name: material
  font: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false
            heading_level: 3
hooks:
  - docs/run_pages.py
exclude_docs: |
  run_pages.py
  __pycache__/
markdown_extensions:
  - pymdownx.superfences
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Which model?: index.md
  - Tutorials:
      - tutorials/counts.md
      - tutorials/fleet.md
      - tutorials/infections.md
      - tutorials/earthquakes.md
  - Models:
      - count-regression.md
      - gaps-from-counts.md
      - windows.md
      - frailty.md
      - changing.md
      - repairs.md
      - study-design.md
      - modulated.md
      - population.md
  - Decisions:
      - forecasts.md
      - decisions.md
  - Using it:
      - formulas.md
      - processes.md
      - histories.md
      - rounding.md
      - fits.md
      - command.md
      - families.md
      - own-model.md
      - experiments.md
      - countr.md
  - Reference:
      - api.md
      - count-methods.md
      - limits.md
      - benchmarks.md
      - papers.md
      - development.md
