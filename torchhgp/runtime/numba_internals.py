"""Every private part of Numba that the package uses, and what happens where a release lacks one.

Without the cache's hooks, every run compiles. Without the calling convention, kernels run on one thread.
Without a compiler option, they are compiled without it. Without the compiler's hooks, compiling takes
longer. Nothing replaces the tools of code generation.
"""

import gc
import os
import pickle
import pkgutil
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.extending import models, register_model

from torchhgp.errors import Error

WORKING_VERSIONS = "numba>=0.61,<0.69"


def _optional(module: str, name: str) -> Any:
    """The attribute `name`, which may be dotted, of one of Numba's modules. None if this release lacks it."""
    try:
        return pkgutil.resolve_name(f"numba.{module}:{name}")
    except (ImportError, AttributeError):
        return None


def _required(module: str, name: str) -> Any:
    found = _optional(module, name)
    if found is None:
        raise Error(
            f"Numba {numba.__version__} has no numba.{module}.{name}, which the CPU kernels need. "
            f'Install a release that works: pip install "{WORKING_VERSIONS}".'
        )
    return found


# The tools of code generation.
alloca_once = _required("core.cgutils", "alloca_once")
get_item_pointer = _required("core.cgutils", "get_item_pointer")
get_or_insert_function = _required("core.cgutils", "get_or_insert_function")
memset = _required("core.cgutils", "memset")
populate_array = _required("np.arrayobj", "populate_array")
_required("core.base", "BaseContext.make_array")

# The calling convention, by which the work queue calls a kernel through its address.
STATUS_FIELDS = [_optional("core.callconv", name) for name in ("errcode_t", "excinfo_ptr_t")]
CAN_CALL_BY_ADDRESS = None not in (
    *STATUS_FIELDS,
    _optional("core.base", "BaseContext.call_internal_no_propagate"),
    _optional("core.base", "BaseContext.add_linking_libs"),
    _optional("core.callconv", "CPUCallConv.return_status_propagate"),
)

# The cache's hooks.
_reduce = _optional("core.compiler", "CompileResult._reduce")
_rebuild = _optional("core.compiler", "CompileResult._rebuild")
_dumps = _optional("core.serialize", "dumps")
_magic_tuple = _optional("core.codegen", "JITCPUCodegen.magic_tuple")


def known_options(**options: Any) -> dict[str, Any]:
    """Those of the compiler's `options` that this release has."""
    return {
        name: value for name, value in options.items() if _optional("core.cpu", f"CPUTargetOptions.{name}")
    }


def attach_cache(dispatcher: Any, cache: Any) -> bool:
    """Put `cache` in the place of the dispatcher's own. Returns False if this release does not allow that."""
    has_cache = hasattr(getattr(dispatcher, "_cache", None), "load_overload")
    if not has_cache or None in (_reduce, _rebuild, _dumps, _magic_tuple):
        return False
    dispatcher._cache = cache
    return True


def processor_of(dispatcher: Any) -> tuple[Any, ...]:
    """The system, the processor and its features that code is generated for."""
    return _magic_tuple(dispatcher.targetctx.codegen())


def serialised(compiled: Any) -> bytes | None:
    """A compiled kernel as bytes, or None if its code holds addresses that are valid only in this process."""
    return None if compiled.library.has_dynamic_globals else _dumps(_reduce(compiled))


def deserialised(context: Any, stored: bytes) -> Any:
    fields = pickle.loads(stored)
    context.refresh()
    return _rebuild(context, *fields)


# The compiler's hooks. Numba optimises each helper and makes machine code of it, then does both again in each
# of its callers. The classes below defer all that to the kernel, which halves the time of compiling.
_Compiler = _optional("core.compiler", "Compiler")
_Library = _optional("core.codegen", "JITCodeLibrary")
_LIBRARY_HOOKS = "_optimize_functions", "_optimize_final_module", "_finalize_final_module"
_CAN_DEFER = None not in (
    _optional("core.compiler", "Compiler.compile_extra"),
    _optional("core.compiler", "Flags.no_compile"),
    _optional("core.codegen", "JITCPUCodegen._pass_builder"),
    _optional("core.base", "BaseContext.insert_user_function"),
    *(_optional("core.codegen", f"JITCodeLibrary.{name}") for name in _LIBRARY_HOOKS),
    _optional("core.codegen", "JITCodeLibrary._finalize_dynamic_globals"),
    getattr(llvm.FunctionPassManager, "add_sroa_pass", None),
)


def compiler_options(is_kernel: bool) -> dict[str, Any]:
    """The options that select the compilers below, if this release has their hooks."""
    if not _CAN_DEFER:
        return {}
    return {"pipeline_class": _KernelCompiler if is_kernel else _HelperCompiler}


class _KernelLibrary(_Library or object):  # type: ignore[misc]
    """The LLVM code of a kernel. It is optimised in full only once, when all its helpers are linked in."""

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # it only calls Python's C API, so optimising it would gain nothing
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Run just enough passes to shrink a function before it is inlined many times."""
        module.data_layout = self._codegen._data_layout
        builder = self._codegen._pass_builder()
        passes = llvm.create_new_function_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        for function in module.functions:
            if not function.is_declaration and module.name != "wrapper":
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        # Our helpers become private, or one of the same name in another cached kernel would replace them.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN8torchhgp"):
                function.linkage = "internal"
        super()._optimize_final_module()


class _HelperLibrary(_KernelLibrary):
    """The LLVM code of a helper, which is neither optimised in full nor made into machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _KernelCompiler(_Compiler or object):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # the collector's passes over torch's objects would take a tenth of the time
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class _HelperCompiler(_Compiler or object):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _HelperLibrary(context.codegen(), function.__qualname__)
        # Numba looks a helper up by its entry point. With no machine code, any unique built-in stands in.
        compiled = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        context.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
        return compiled


def ignore_constants(dispatcher: Any) -> Any:
    """Compile a helper once for a type of argument, not again for each constant that it is called with."""
    original: Any = getattr(dispatcher, "get_call_template", None)

    def without_literals(argument_types: Any, keywords: Any) -> Any:
        return original(tuple(map(numba.types.unliteral, argument_types)), keywords)

    if original is not None:
        dispatcher.get_call_template = without_literals
    return dispatcher


class _WholeTuple(models.TupleModel):
    """Passes a named tuple as one value. Numba would split a level into over a hundred words a call."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    get_return_type = get_argument_type
    from_argument = as_return = from_return = as_argument


@register_model(numba.types.NamedTuple)
def _tuple_model(manager: Any, tuple_type: Any) -> Any:
    if tuple_type.instance_class.__module__.startswith("torchhgp."):
        return _WholeTuple(manager, tuple_type)
    return models.TupleModel(manager, tuple_type)


# A fork waits for another thread's compiling to end: the child would find the lock taken for ever.
_lock = _optional("core.compiler_lock", "global_compiler_lock")
if _lock is not None and hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
