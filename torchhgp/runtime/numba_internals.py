"""Every private part of Numba that the package uses, and what happens where a release lacks one.

Without the cache's hooks, every run compiles. Without the calling convention, kernels run on one thread.
Without a compiler option, they are compiled without it. Nothing replaces the tools of code generation.
"""

import importlib
import os
from functools import reduce
from typing import Any

import numba

from torchhgp.errors import Error

WORKING_VERSIONS = "numba>=0.61,<0.69"


def _optional(module: str, name: str) -> Any:
    try:
        return reduce(getattr, name.split("."), importlib.import_module(f"numba.{module}"))
    except (ImportError, AttributeError):
        return None


def _required(module: str, name: str) -> Any:
    if (found := _optional(module, name)) is None:
        raise Error(
            f"Numba {numba.__version__} has no numba.{module}.{name}, which the CPU kernels need. "
            f'Install a release that works: pip install "{WORKING_VERSIONS}".'
        )
    return found


alloca_once = _required("core.cgutils", "alloca_once")
get_item_pointer = _required("core.cgutils", "get_item_pointer")
get_or_insert_function = _required("core.cgutils", "get_or_insert_function")
memset = _required("core.cgutils", "memset")
populate_array = _required("np.arrayobj", "populate_array")
_required("core.base", "BaseContext.make_array")

STATUS_FIELDS = [_optional("core.callconv", name) for name in ("errcode_t", "excinfo_ptr_t")]
CAN_CALL_BY_ADDRESS = None not in (
    *STATUS_FIELDS,
    _optional("core.base", "BaseContext.call_internal_no_propagate"),
    _optional("core.base", "BaseContext.add_linking_libs"),
    _optional("core.callconv", "CPUCallConv.return_status_propagate"),
)

_reduce, _rebuild = (_optional("core.compiler", f"CompileResult.{name}") for name in ("_reduce", "_rebuild"))
_dumps = _optional("core.serialize", "dumps")
_magic_tuple = _optional("core.codegen", "JITCPUCodegen.magic_tuple")


def known_options(**options: Any) -> dict[str, Any]:
    return {
        name: value for name, value in options.items() if _optional("core.cpu", f"CPUTargetOptions.{name}")
    }


def attach_cache(dispatcher: Any, cache: Any) -> bool:
    """Have Numba call `cache.load_overload` before it compiles, and `cache.save_overload` afterwards."""
    hooked = hasattr(getattr(dispatcher, "_cache", None), "load_overload")
    if not hooked or None in (_reduce, _rebuild, _dumps, _magic_tuple):
        return False
    dispatcher._cache = cache
    return True


def processor_of(dispatcher: Any) -> tuple[Any, ...]:
    """The system, the processor and its features that code is generated for."""
    return _magic_tuple(dispatcher.targetctx.codegen())


def serialised(compiled: Any) -> bytes | None:
    """None for code that holds addresses of this process."""
    return None if compiled.library.has_dynamic_globals else _dumps(_reduce(compiled))


def rebuilt(context: Any, fields: tuple[Any, ...]) -> Any:
    """The reverse of `serialised`, from its unpickled bytes."""
    context.refresh()
    return _rebuild(context, *fields)


# A fork waits for another thread's compiling to end: the child would find the lock taken for ever.
_compiler = _optional("core.compiler_lock", "global_compiler_lock")
if _compiler is not None and hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiler.acquire, after_in_parent=_compiler.release, after_in_child=_compiler.release
    )
