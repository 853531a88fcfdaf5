site_name: tensortoc
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
nav:
  - index.md
  - concepts.md
  - constraints.md
  - data.md
  - fitting.md
  - grids.md
  - solving.md
  - pieces.md
  - marching.md
  - studies.md
  - eigenproblems.md
  - regions.md
  - complex.md
  - from-tfc.md
  - networks.md
  - pipelines.md
  - clusters.md
  - file-format.md
  - cpp.md
  - accuracy.md
  - limits.md
  - performance.md
  - platforms.md
  - architecture.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            extensions: [tools/fence_examples.py]
            filters: ["!^_", "^__call__$"]
            show_root_heading: true
            show_source: false
            docstring_options:
              warnings: false
