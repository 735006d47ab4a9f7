site_name: purecd-model
site_description: Solve CVXPY models with PURE-CD
strict: true
use_directory_urls: false  # so that the built pages also work from a folder
exclude_docs: "*.py"
validation:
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
      - Labels and pandas: labels.md
      - Vertices, sensitivity and the dual: sensitivity.md
      - Integer models: integers.md
      - Model files and the command line: files.md
      - Solving again: resolving.md
      - Sweeps: sweeps.md
      - Derivatives: derivatives.md
      - Layers for PyTorch and JAX: layers.md
      - Risk limits and nested losses: risk-limits.md
      - Portfolio libraries: libraries.md
      - Matrix models: matrices.md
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
