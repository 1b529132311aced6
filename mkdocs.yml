# The manual as a site, for Zensical: `make docs`.
site_name: nfunroll
use_directory_urls: false  # so that site/index.html works without a server
theme:
  font: false
  features: [content.code.copy]
nav:
  - Getting started:
      - First steps: index.md
      - Glossary: glossary.md
  - Tutorials:
      - Your own data: data.md
      - Your own network: workbench.md
      - The notebook: notebook/index.md  # which `make docs` writes from unrolling.ipynb
      - A radar design: design.md
  - How-to guides:
      - Design for real hardware: hardware.md
      - Use real antennas: antennas.md
      - Design for saturated amplifiers: envelope.md
      - Simulate echoes: simulation.md
      - Track targets and export a network: tracking.md
      - Run sweeps and cluster jobs: sweeps.md
      - Use the layer from Python: api.md
  - Background:
      - The signal model: model.md
      - Moving targets and requirements: radar.md
      - Unrolled networks: unrolling.md
      - The paper: paper.md
      - Benchmarks: benchmarks.md
  - Reference:
      - Commands: configs.md
      - Problem keys: problem.md
      - Solvers: solvers.md
      - Metrics: metrics.md
      - Files: files.md
      - Python API: reference.md
      - Development: development.md
# Formulas become MathML when the site is built, so a page needs no script and no network.
markdown_extensions: [pymdownx.superfences, tables, "l2m4m:LaTeX2MathMLExtension"]
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
