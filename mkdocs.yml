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
  - Tutorials:
      - Getting started: index.md
      - LPs and QPs: modeling.md
      - From tables to a plan: planning.md
      - A course: teaching.md
      - Examples: examples.md
  - How-to:
      - Installing: install.md
      - From SCS, OSQP or Clarabel: moving.md
      - Slow or infeasible solves: troubleshooting.md
      - Vertices, sensitivity and the dual: sensitivity.md
      - Labels: labels.md
      - Integer models: integers.md
      - Model files and the command line: files.md
      - Solving again: resolving.md
      - Sweeps: sweeps.md
      - Models in parts: parts.md
      - Derivatives: derivatives.md
      - Layers for neural networks: layers.md
      - Risk limits and nested losses: risk-limits.md
      - Portfolio libraries: libraries.md
      - Matrix models: matrices.md
      - Linear operators: operators.md
      - Your own functions: custom-functions.md
      - Comparing first-order methods: first-order.md
      - Adding an atom: adding-an-atom.md
  - Reference:
      - Options: options.md
      - The report: report.md
      - Atoms: atoms.md
      - How a model is read: reading.md
      - The stopping test: stopping.md
      - Performance: performance.md
      - API: api.md
  - Explanation:
      - The methods: methods.md
      - Theory: theory.md
      - Architecture: architecture.md
