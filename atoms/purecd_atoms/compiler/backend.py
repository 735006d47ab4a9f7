"""From a Python function to machine code and to bytes. Numba's private compiler is used only here.

Numba's own way suits any Python function, and ours are plain loops over numbers. So this skips:

- the passes for closures, `with`, array expressions and the like;
- optimizing each helper and making its machine code, before it is inlined and both are done again;
- two of the three rounds of optimization, which serve only to remove reference counts;
- on loading, importing all of Numba's implementations and parsing the function's bitcode.

`pyproject.toml` bounds Numba by the releases that this was tested with.
"""

import inspect
import operator
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias

import llvmlite
import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, imputils, registry, serialize, targetconfig
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.typing import templates

Code: TypeAlias = compiler.CompileResult
Caller = Literal["python", "c", "inlined"]

lock = global_compiler_lock  # LLVM serves one thread at a time

OPERATORS = (
    *(operator.add, operator.sub, operator.mul, operator.truediv, operator.neg),
    *(operator.iadd, operator.isub, operator.imul, operator.getitem, operator.setitem),
    *(operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne),
)
UNNEEDED_PASSES = {
    "IRProcessing",
    "WithLifting",
    "InlineClosureLikes",
    "RewriteSemanticConstants",
    "DeadBranchPrune",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "InlineOverloads",
    "NopythonRewrites",
    "NoPythonSupportedFeatureValidation",
    "IRLegalization",  # it marks where each variable's reference is released
    "AnnotateTypes",
    "DumpParforDiagnostics",
}


class Target(NamedTuple):
    """What a function is compiled for."""

    arguments: tuple[Any, ...]
    result: Any
    """None leaves it to Numba."""
    caller: Caller
    fastmath: tuple[str, ...] = ()
    allocates: bool = False
    """Whether it may make arrays and use the rest of Numba. Reference counts block vectorizing."""


def compile_function(function: Callable[..., Any], target: Target) -> Code:
    cpu, flags = registry.cpu_target, compiler.Flags()
    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": set(target.fastmath) or False,
        "_nrt": target.allocates,
        "forceinline": target.caller == "inlined",
        "no_cpython_wrapper": target.caller != "python",
        "no_cfunc_wrapper": target.caller != "c",
    }
    cpu.options.parse_as_flags(flags, options)
    flags.no_compile = target.caller != "python"  # that step makes the object that Python calls
    if target.caller == "inlined":
        kind: Any = _Unoptimized
    else:
        kind = codegen.JITCodeLibrary if target.allocates else _OptimizedOnce
    library = kind(cpu.target_context.codegen(), function.__qualname__)
    library.enable_object_caching()
    pipeline = compiler.Compiler if target.allocates else _PlainLoops
    with _operators_remembered(cpu.typing_context):
        code = compiler.compile_extra(
            cpu.typing_context,
            cpu.target_context,
            function,
            target.arguments,
            target.result,
            flags,
            locals={},
            library=library,
            pipeline_class=pipeline,
        )
    library._ensure_finalized()
    return code


def address(code: Code) -> int:
    """Of a function that was compiled for C to call."""
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_cfunc_wrapper_name))


def dispatcher(function: Callable[..., Any], code: Code) -> Any:
    """What Python calls. It checks the arguments' types, and compiles for no others."""
    checked = numba.njit(function)
    checked.add_overload(code)
    checked.disable_compile()
    # A first call would take up to 5 ms to find that a writable array passes for a read-only one.
    arrays = [kind for kind in code.signature.args if isinstance(kind, types.Array)]
    formal = [kind for kind in arrays if not kind.mutable]
    actual = [kind.copy(readonly=False) for kind in formal]
    checked.typingctx.install_possible_conversions(actual, formal)
    return checked


@cache
def platform() -> tuple[Any, ...]:
    """What machine code depends on beside its source: the compiler, its settings and the CPU."""
    settings = numba.config.OPT, numba.config.BOUNDSCHECK, numba.config.DEBUGINFO_DEFAULT
    cpu = registry.cpu_target.target_context.codegen().magic_tuple()
    return numba.__version__, llvmlite.__version__, *settings, *cpu


def to_bytes(code: Code) -> bytes | None:
    """None if the code holds addresses, which would mean nothing in another process."""
    if code.library.has_dynamic_globals:
        return None
    # Numba reads the bitcode to inline it, which never happens, and to learn the entry's name.
    names = ir.Module()
    for entry in filter(_is_entry, code.library.get_defined_functions()):
        stub = ir.Function(names, ir.FunctionType(ir.VoidType(), []), entry.name)
        ir.IRBuilder(stub.append_basic_block()).ret_void()
    code.library._shared_module = llvm.parse_assembly(str(names))
    return bytes(serialize.dumps(code._replace(type_annotation=None)._reduce()))


def from_bytes(stored: bytes) -> Code:
    context = registry.cpu_target.target_context
    if b"NRT_" in stored:  # it calls Numba's runtime, which takes 25 ms to compile
        rtsys.initialize(context)
    return Code._rebuild(context, *pickle.loads(stored))


class Helper:
    """A function that compiled code inlines. It takes the caller's rules of arithmetic."""

    def __init__(self, function: Callable[..., Any]):
        self.py_func = function
        self._codes: dict[Target, Code] = {}
        self.__wrapped__, self.__doc__ = function, function.__doc__

    def _code(self, arguments: tuple[Any, ...]) -> Code:
        outer = targetconfig.ConfigStack().top()
        fastmath = tuple(sorted(outer.fastmath.flags)) if outer.fastmath else ()
        target = Target(arguments, None, "inlined", fastmath, bool(outer.nrt))
        if target not in self._codes:
            self._codes[target] = compile_function(self.py_func, target)
        return self._codes[target]

    @cached_property
    def _numba_type_(self) -> Any:
        helper, declared = self, inspect.signature(self.py_func)

        class Template(templates.AbstractTemplate):
            key = helper

            def generic(self, arguments: Any, keywords: Any) -> Any:
                given = declared.bind(*arguments, **keywords).arguments
                # LLVM folds a literal once it is inlined, so it needs no variant of its own.
                plain = tuple(
                    types.unliteral(given[name]) if name in given else numba.typeof(own.default)
                    for name, own in declared.parameters.items()
                )
                return helper._code(plain).signature.replace(pysig=declared)

        @imputils.lower_builtin(self, types.VarArg(types.Any))
        def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            code = self._code(signature.args)
            context.add_linking_libs([code.library])
            return context.call_internal(builder, code.fndesc, code.signature, arguments)

        return types.Function(Template)


_signatures: dict[tuple[Any, ...], Any] = {}


@contextmanager
def _operators_remembered(typing_context: Any) -> Iterator[None]:
    """Numba types each `a + b` afresh, several times over, and tries its rules for arrays first."""
    typing_context.refresh()
    kinds = map(typing_context.resolve_value_type, OPERATORS)
    plain = [kind for kind in kinds if "get_call_type" not in vars(kind)]  # none, inside a helper
    for kind in plain:
        kind.get_call_type = partial(_remembered, kind)
    try:
        yield
    finally:
        for kind in plain:
            del kind.get_call_type


def _remembered(kind: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    key = kind, *arguments
    if key not in _signatures:
        _signatures[key] = type(kind).get_call_type(kind, context, arguments, keywords)
    return _signatures[key]


class _PlainLoops(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [p for p in pipeline.passes if p[0].__name__ not in UNNEEDED_PASSES]
        return [pipeline]


class _OptimizedOnce(codegen.JITCodeLibrary):
    def add_linking_library(self, library: Any) -> None:
        if library is not rtsys.library:
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if not _is_entry(function):
                function.linkage = "internal"  # so that a helper is dropped once it is inlined
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        builder = llvm.create_pass_builder(self.codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _Unoptimized(_OptimizedOnce):
    """A helper's: it is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _is_entry(function: Any) -> bool:
    """Whether it is the wrapper that C or Python calls."""
    return bool(function.name.startswith(("cfunc.", "_ZN7cpython")))
