"""The first promise: a program written against a release keeps working."""

import ast
import inspect
from pathlib import Path
from pkgutil import resolve_name

import pytest

from purecd_launcher import make_parser
from purecd_model.frontend.options import RULES


def recorded(name):
    """The lines of every release, each once."""
    files = sorted(Path(__file__).parent.glob(f"*/{name}.txt"))
    return list(dict.fromkeys(line for file in files for line in file.read_text().splitlines()))


def broken_calls(parameters, function):
    """How calls that suited the recorded parameters would now fail, or mean something else."""
    then = ast.parse(f"def _({parameters.replace('<factory>', '...')}: pass").body[0].args
    now = inspect.signature(function)
    ordered, named = [a.arg for a in then.args], [a.arg for a in then.kwonlyargs]
    defaults = dict(zip(ordered[::-1], then.defaults[::-1], strict=False))
    defaults |= {name: d for name, d in zip(named, then.kw_defaults, strict=True) if d}
    required = [name for name in ordered + named if name not in defaults]
    extra = ["any_other"] if then.kwarg else []
    for positional, keywords in [(ordered, named + extra), ([], ordered + named), ([], required)]:
        try:
            bound = now.bind(*positional, **{name: name for name in keywords}).arguments
        except TypeError as error:
            yield str(error)
        else:
            yield from (f"{name} has moved" for name in positional if bound.get(name) != name)
    for name, default in defaults.items():
        if name in now.parameters:
            present = repr(now.parameters[name].default).replace("<factory>", "...")
            if present != ast.unparse(default):
                yield f"the default of {name} is now {present}"


@pytest.mark.parametrize("line", recorded("names"), ids=lambda line: line.partition("(")[0])
def test_a_released_name_takes_the_same_calls(line):
    line, _, base = line.partition(" < ")
    path, _, parameters = line.partition("(")
    owner, _, member = path.rpartition(".")
    if base:
        assert issubclass(resolve_name(path), resolve_name(base))
    elif parameters:
        assert list(broken_calls(parameters, resolve_name(path))) == []
    elif ":" in owner:  # a field without a default is only an annotation of its class
        kind = resolve_name(owner)
        fields = {name for own in kind.__mro__ for name in inspect.get_annotations(own)}
        assert member in {*dir(kind), *fields}
    else:
        module, name = path.split(":")
        assert hasattr(resolve_name(module), name)


@pytest.mark.parametrize(
    ("function", "kept"),
    [
        (lambda a, b=1, new=0, *, c=2, **more: 0, True),
        (lambda a, new=0, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, new: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda renamed, b=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_the_check_tells_an_addition_from_a_break(function, kept):
    assert (not list(broken_calls("a, b=1, *, c=2)", function))) == kept


def test_the_released_options_are_taken():
    assert set(recorded("options")) <= set(RULES)


@pytest.mark.parametrize("line", recorded("flags"))
def test_a_released_flag_is_taken(line, monkeypatch):
    monkeypatch.setattr("importlib.metadata.version", lambda name: "1")  # it may not be installed
    try:
        arguments = make_parser().parse_args(line.split()[1:])
        assert arguments.file == "FILE" if "FILE" in line else arguments.command in line
    except SystemExit as end:
        assert end.code == 0 and line.endswith(("-h", "--help", "--version"))
