site_name: pbhinfer
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - First steps: index.md
  - Recipes: [allowed.md, dark-matter.md, pulsars.md, physics.md, own.md]
  - Manual: [method.md, files.md, constraints.md, signals.md, inference.md, emulators.md]
  - Look-up: [reference.md, python.md, formats.md, upgrading.md, performance.md, contributing.md]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warnings: false }
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            heading_level: 1
