# The manual as a site, for Zensical: `make docs`.
site_name: nfunroll
use_directory_urls: false  # so that site/index.html works without a server
theme:
  font: false
  features: [content.code.copy]
nav:
  - Home and a worked example: index.md
  - The command: configs.md
  - The model: model.md
  - What the radar sees: radar.md
  - Hardware: hardware.md
  - Real antennas: antennas.md
  - The envelope: envelope.md
  - Simulation: simulation.md
  - Solvers: solvers.md
  - Unrolled networks: unrolling.md
  - Your own data: data.md
  - Your own network: workbench.md
  - Notebook: notebook/index.md  # which `make docs` writes from unrolling.ipynb
  - Python: api.md
  - Metrics: metrics.md
  - Files: files.md
  - The paper: paper.md
  - Benchmarks: benchmarks.md
  - Development: development.md
  - Reference: reference.md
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
