site_name: pbhinfer
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - First steps: index.md
  - Recipes: [allowed.md, inflation.md, dark-matter.md, lisa.md, pulsars.md, physics.md, own.md, clusters.md]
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
            filters:  # what only the package itself uses
              - "!^_"
              - "!^(shape|centres|rows|row_power|ends|ln_pivot|piece|screening|share_handed_over|search|about|sampled|take|nodes|own|exact|for_family|with_family|smoothing|solve_all)$"
              - "!^(peaks|masses|prediction|is_plain|title|ratio_error_wanted|costly|beyond_the_paper|build|wanted)$"
              - "!^(cautions|coefficients|needs_pbhs|needs_waves|crossover|curvature_map|as_in_the_paper|has_height)$"
              - "!^(like|curve|defined|original|for_solver|values_of|code|accepting|fixing|only|refuse_ambiguous)$"
              - "!^(complete|each|scales|empty|learnable|arguments|original_values)$"
              - "!^(draws|parameter|is_logarithmic|for_its_family|with_labels|violins|get_modified_defaults|initialize|logp)$"
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            heading_level: 3
