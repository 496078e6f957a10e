site_name: seqmodels
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder, with no server
exclude_docs: scripts/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]

hooks: [docs/scripts/reference.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/scripts/reference.py:Signatures]
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            heading_level: 3
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# Maths is written as GitHub reads it: $...$ in a line, and a fence named math.
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {use_pygments: false}
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: {mode: generic}
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-chtml.js

nav:
  - index.md
  - Guide:
      - tutorial.md
      - instances.md
      - rules.md
      - tables.md
      - solving.md
      - pricing.md
      - certificates.md
      - fitting.md
      - forced-choice.md
      - planning.md
      - many-instances.md
      - pictures.md
  - Models:
      - models/impatient.md
      - models/framing.md
      - models/cascade.md
      - models/exposure.md
      - models/mixture.md
  - Research:
      - formulations.md
      - own-constraints.md
      - own-model.md
      - backends.md
      - compare.md
      - generate.md
      - published-methods.md
      - papers.md
      - benchmarks.md
  - Reference:
      - glossary.md
      - reference.md
      - api.md
      - commands.md
  - How it works:
      - how-it-works/exact-search.md
      - how-it-works/exact-sequential.md
      - how-it-works/exact-browse.md
      - how-it-works/pricing.md
      - how-it-works/programs.md
      - how-it-works/certificates.md
      - how-it-works/fitting.md
      - extending.md
