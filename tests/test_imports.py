"""Imports go one way, as docs/architecture.md draws them, and importing the package stays light."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = "purecd_model"
FOLDERS = {path.parent.name for path in (ROOT / PACKAGE).glob("*/__init__.py")}

# What each part may import beside itself, the standard library, NumPy and SciPy.
# "purecd_model" is the public interface.
ALLOWED = {
    "purecd_atoms": "llvmlite matplotlib mpmath numba platformdirs sympy",
    "runtime": "purecd_atoms llvmlite numba psutil threadpoolctl",
    "form": "purecd_atoms runtime",
    "linalg": "purecd_atoms runtime form llvmlite numba",
    "engine": "purecd_atoms runtime linalg form llvmlite numba",
    "report": "purecd_atoms form matplotlib",
    "theory": "purecd_atoms form engine report numba",
    "frontend": "purecd_hook purecd_atoms runtime linalg form engine report theory cvxpy pandas",
    "analysis": "purecd_atoms runtime linalg form engine report frontend cvxpy pandas tqdm",
    "files": "purecd_atoms form frontend bs4 cvxpy",
    "sweeps": "purecd_atoms form frontend report cvxpy matplotlib pandas tqdm",
    "layers": "purecd_atoms runtime form frontend report cvxpy",
    "torch": "purecd_atoms layers cvxpy",
    "jax": "purecd_atoms layers cvxpy",
    "parts": "purecd_atoms runtime form engine report frontend sweeps cvxpy matplotlib tqdm",
    "cli": "purecd_hook purecd_model engine files frontend report cvxpy matplotlib",
    "purecd_model": "analysis files form frontend parts report runtime sweeps cvxpy numba "
    "purecd_hook purecd_launcher",
    "purecd_launcher": "cli",
    "purecd_hook": "cvxpy",
}


def part_of(name):
    top, second, *_ = [*name.split("."), ""]
    return second if top == PACKAGE and second in FOLDERS else top


def imports():
    """Each file, its part, and a full name that it imports, at any depth of its code."""
    paths = [*ROOT.glob(f"{PACKAGE}/**/*.py"), *ROOT.glob("atoms/**/*.py"), *ROOT.glob("*.py")]
    paths += ROOT.glob("purecd_hook/*.py")
    for path in paths:
        file = path.relative_to(ROOT).as_posix()
        module = file.removeprefix("atoms/").removesuffix(".py").replace("/", ".")
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((file, part_of(module), alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = "." * node.level + (node.module or "")
                source = resolve_name(source, module.rpartition(".")[0])
                yield from ((file, part_of(module), f"{source}.{a.name}") for a in node.names)


IMPORTS = list(imports())


def test_each_part_imports_only_what_lies_below_it():
    assert {part for _, part, _ in IMPORTS} == ALLOWED.keys()
    anywhere, wrong = {*sys.stdlib_module_names, "numpy", "scipy"}, []
    for file, part, name in IMPORTS:
        allowed = [part, *ALLOWED[part].split()]
        if part_of(name) not in anywhere and part_of(name) not in allowed:
            wrong.append(f"{file} imports {name}")
    assert wrong == []


def test_no_files_import_each_other_in_a_circle():
    def file_of(name):
        while name:
            stem = name.replace(".", "/")
            for file in (f"{stem}.py", f"{stem}/__init__.py"):
                if (ROOT / file).exists() or (ROOT / (file := f"atoms/{file}")).exists():
                    return file
            name = name.rpartition(".")[0]

    graph = TopologicalSorter()
    for file, _, name in IMPORTS:
        if (other := file_of(name)) not in (None, file, "purecd_launcher.py"):
            graph.add(file, other)
    assert len(list(graph.static_order())) > 100  # a circle raises CycleError


def test_each_folder_says_its_job():
    folders = {path.parent for path in ROOT.glob(f"{PACKAGE}/**/*.py")}
    assert all(ast.get_docstring(ast.parse((f / "__init__.py").read_bytes())) for f in folders)


def test_one_place_in_each_package_imports_cvxpys_private_modules():
    files = {file for file, _, name in IMPORTS if name.startswith("cvxpy.") and name.count(".") > 1}
    outside = {file for file in files if not file.startswith("purecd_model/frontend/internals/")}
    assert outside == {"purecd_hook/dispatch.py"}


def test_no_other_solver_comes_in_with_scipy():
    names = {name for *_, name in IMPORTS if name.startswith("scipy.optimize")}
    assert names <= {"scipy.optimize.brentq"}  # it finds a root in one variable


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("import purecd_atoms", "cvxpy purecd_model"),
        ("from purecd_model import read, sweep", "purecd_model.theory purecd_model.analysis"),
    ],
)
def test_importing_loads_nothing_that_is_not_yet_used(statement, unwanted):
    script = f"import sys; {statement}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {
        "dask",
        "distributed",
        "jax",
        "matplotlib",
        "mpmath",
        "pandas",
        "psutil",
        "sympy",
        "torch",
        "tqdm",
        *unwanted.split(),
    }
    assert "numba" in loaded and heavy & set(loaded) == set()
