site_name: purecd-model
site_description: Solve CVXPY models with PURE-CD
strict: true
use_directory_urls: false  # so that the built pages also work from a folder
exclude_docs: "*.py"
validation:
  nav:
    omitted_files: warn
  links:
    anchors: warn
    unrecognized_links: warn

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., atoms]
          options:
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            line_length: 80
            show_attribute_values: false
            show_if_no_docstring: true
            show_labels: false
            show_signature_annotations: true
            show_root_heading: true
            show_source: false

nav:
  - Getting started: index.md
  - Guide:
      - LPs and QPs: modeling.md
      - Reading a report: report.md
      - Slow or infeasible solves: troubleshooting.md
      - Vertices, sensitivity and the dual: sensitivity.md
      - Integer models: integers.md
      - Derivatives: derivatives.md
      - From SCS, OSQP or Clarabel: moving.md
      - Model files and the command line: files.md
      - Sweeps: sweeps.md
      - One model in parts: parts.md
      - Risk limits and nested losses: risk-limits.md
      - Matrix models: matrices.md
      - Portfolio libraries: libraries.md
      - Your own functions: custom-functions.md
      - Examples: examples.md
  - The method:
      - First-order methods: first-order.md
      - Theory: theory.md
      - Teaching: teaching.md
      - Performance: performance.md
  - Reference:
      - Options and the report: options.md
      - The stopping test: stopping.md
      - Atoms: atoms.md
      - API: api.md
  - Contributing:
      - Architecture: architecture.md
      - Adding an atom: adding-an-atom.md
