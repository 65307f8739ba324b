"""Compiles emitted modules for this processor, and calls them."""

import ctypes
import hashlib
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numpy.typing import DTypeLike, NDArray

from jumpchain.engine.codegen import disk_cache
from jumpchain.engine.codegen.functions import INT32, UINT16, Function, Module
from jumpchain.engine.codegen.oversight import LONG_MODULE, OVERSEER
from jumpchain.engine.codegen.values import INT, REAL, Operand

KERNELS_IN_MEMORY = 64
_CACHE_LINE, _HUGE_PAGE = 64, 2**21
COLUMN_TILE = 8
"""Rows of reals are padded to a multiple of this many: one cache line."""
_DTYPES = {f"{REAL}*": ("<f8",), f"{INT}*": ("<i8", "<u8"), f"{INT32}*": ("<i4",), f"{UINT16}*": ("<u2",)}
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


@cache
def _host() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on some systems, where the processor's name implies them
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def vector_width() -> int:
    """Doubles in a register: 8 with AVX-512, 4 with AVX2, else 2 (NEON, SSE2). JUMPCHAIN_SIMD_WIDTH overrides it."""
    if chosen := os.environ.get("JUMPCHAIN_SIMD_WIDTH"):
        if chosen not in ("1", "2", "4", "8"):
            raise RuntimeError(f"JUMPCHAIN_SIMD_WIDTH must be 1, 2, 4 or 8, not {chosen!r}.")
        return int(chosen)
    return 8 if host_has("avx512f") else 4 if host_has("avx2") else 2


def host_has(feature: str) -> bool:
    return f"+{feature}" in _host()[2]


def _machine() -> Any:
    triple, processor, features = _host()
    return llvm.Target.from_triple(triple).create_target_machine(processor, features, opt=2, jit=True)


class _Passes(llvm.ModulePassManager):  # type: ignore[misc]
    """llvmlite's own class is never freed, as the empty `_dispose` of its first base hides that of its second."""

    _dispose = getattr(llvm.newpassmanagers.NewPassManager, "_dispose", llvm.ModulePassManager._dispose)


def optimized(text: str, machine: Any) -> Any:
    """The module after a few passes. The code is already vectorised, and LLVM's full pipeline would triple the wait."""
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    with _Passes() as passes:
        passes.add_always_inliner_pass()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_loop_rotate_pass()
        passes.add_new_gvn_pass()
        passes.add_aggressive_dce_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return module


def machine_code(text: bytes) -> list[bytes]:
    """An object file, alone in a list, as a child process answers."""
    machine = _machine()
    return [machine.emit_object(optimized(text.decode(), machine))]


def _built(text: bytes) -> bytes:
    if len(text) < LONG_MODULE or not (overseer := OVERSEER.get()):
        return machine_code(text)[0]
    _compiling.release()  # Other threads need their kernels meanwhile.
    try:
        return overseer.compile(text)
    finally:
        _compiling.acquire()


class Kernel:
    """Machine code, which is freed with this object."""

    def __init__(self, body: Callable[[Function], Operand]) -> None:
        with np.errstate(all="ignore"):  # Formulas work out their parts that are plain numbers at once.
            module = Module(body)
        text, machine = module.text(), _machine()
        digest = hashlib.sha256(repr((llvmlite.__version__, _host(), text)).encode()).hexdigest()
        code = disk_cache.remembered(digest, lambda: _built(text.encode()))
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.entry = _ENTRY(self._engine.get_function_address(Module.ENTRY))
        self.arguments = module.arguments

    def bind(self, **arguments: Any) -> "Call":
        """Arguments that the code does not use are ignored."""
        if missing := self.arguments.keys() - arguments.keys():
            raise TypeError(f"The kernel needs {sorted(missing)}.")
        return Call(self, arguments)

    def __call__(self, **arguments: Any) -> int:
        return self.bind(**arguments)()


class Call:
    """A kernel with its arguments, which stay alive with it. Calling releases the GIL."""

    def __init__(self, kernel: Kernel, arguments: dict[str, Any]) -> None:
        self._kernel = kernel
        self._table = (ctypes.c_int64 * max(len(kernel.arguments), 1))()
        self._reals = (ctypes.c_double * len(self._table)).from_buffer(self._table)
        self._arrays: dict[str, NDArray[Any]] = {}
        self._set(arguments)

    def _set(self, arguments: dict[str, Any]) -> None:
        for name in arguments.keys() & self._kernel.arguments.keys():
            (index, form), value = self._kernel.arguments[name], arguments[name]
            if form == REAL:
                self._reals[index] = value
            elif form == INT:
                self._table[index] = value
            elif value.dtype.str in _DTYPES[form] and value.flags.c_contiguous:
                self._table[index], self._arrays[name] = value.ctypes.data, value
            else:
                raise TypeError(f"{name} must be a contiguous array of {form[:-1]}.")

    def __call__(self, **changed: Any) -> int:
        if changed:
            self._set(changed)
        result: int = self._kernel.entry(self._table)
        return result


_kernels: OrderedDict[Hashable, Kernel] = OrderedDict()
_compiling = threading.Lock()


def compiled(structure: Hashable, body: Callable[[Function], Operand]) -> Kernel:
    """The kernel that `body` emits. `structure` must hold everything that the emitted code depends on."""
    with _compiling:
        kernel = _kernels[structure] = _kernels.pop(structure) if structure in _kernels else Kernel(body)
        if len(_kernels) > KERNELS_IN_MEMORY:
            _kernels.popitem(last=False)
        return kernel


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = np.dtype(dtype).itemsize
    for length in shape:
        size *= length
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def in_whole_tiles(columns: int) -> int:
    return -(-max(columns, 1) // COLUMN_TILE) * COLUMN_TILE


def in_one_block(arrays: dict[str, Any]) -> tuple[dict[str, Any], NDArray[np.int64]]:
    """Copies of the arrays, each on cache lines of its own, and the block of words that they are views of.

    A large block starts on a huge page, so that random reads miss far fewer address translations.
    """
    plain = {name: it for name, it in arrays.items() if isinstance(it, np.ndarray)}
    ends = np.cumsum([0, *(-(-it.nbytes // _CACHE_LINE) * _CACHE_LINE for it in plain.values())]).tolist()
    page = _HUGE_PAGE if ends[-1] > _HUGE_PAGE // 2 else _CACHE_LINE
    memory = np.zeros(ends[-1] + 2 * page, np.uint8)
    block, copies = memory[-memory.ctypes.data % page :][: ends[-1]], dict(arrays)
    for (name, array), start in zip(plain.items(), ends, strict=False):
        copies[name] = block[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
        copies[name][...] = array
    return copies, block.view(np.int64)
