site_name: fastrbs
site_description: Fast simulation of resonant beam links
site_dir: build/site
strict: true
use_directory_urls: false  # the site then also works when it is opened from a folder

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

exclude_docs: builder/
extra_css: [wide.css]

nav:
  - Overview: index.md
  - Tasks:
      - Tutorial: tutorial.ipynb
      - Guide: guide.md
      - Check it against your own laser: laser.md
      - Fit your measurements: fitting.md
      - Real lenses: lenses.md
      - Designing a link: design.md
      - A real room: rooms.md
      - Several beams: sharing.md
      - The laser in time: time.md
      - Safety: safety.md
  - Reference:
      - Rules, formats and limits: api.md
      - All public names: reference.md
  - "Appendix: methods and evidence":
      - The model: model.md
      - Many points at once: tables.md
      - Accuracy: accuracy.md
      - Validation: validation.md
      - Performance: performance.md
      - The paper's results: paper.md
      - Architecture: architecture.md

hooks: [docs/builder/site.py]

plugins:
  - search
  - offline
  - mkdocs-jupyter:
      execute: true
      allow_errors: false
      cache: false  # its outputs would outlive a change of the code
      include_requirejs: false
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["docs/builder/site.py:ArgumentLists"]
            docstring_style: null
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            inherited_members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: {permalink: true}

validation:
  anchors: warn
  omitted_files: warn
