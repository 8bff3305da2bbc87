"""Turn a function that Numba has compiled into object code, and call that code without Numba.

The call follows Numba's own convention: a place for the result, a place for an exception, and then
each argument as 64-bit words. `export` checks every function against the words that `flatten`
gives, and declines one that differs or that needs Numba's runtime.
"""

from __future__ import annotations

import ctypes
import re
import struct
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import numpy as np

# What a kernel may take from the C library, besides LLVM's own instructions.
_C_FUNCTIONS = ("sin", "cos", "exp", "log", "pow", "rint", "rintf", "memset", "memcpy", "memmove")


def flatten(arguments: tuple[Any, ...], words: list[float]) -> Hashable:
    """Append the arguments to `words`, and return all that their compiled form depends on."""
    kinds: list[Hashable] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            flags = value.flags
            # Numba's array: its owner (two null pointers), size, item size, data, shape, strides.
            words += (0, 0, value.size, value.itemsize, address_of(value))
            words += value.shape + value.strides
            order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            kinds.append((value.dtype, value.ndim, order, flags.writeable))
        elif isinstance(value, tuple):
            kinds.append(flatten(value, words))
        elif isinstance(value, float):
            words.append(float(value))
            kinds.append("float")
        elif type(value) is int or isinstance(value, np.int64):
            words.append(int(value))
            kinds.append("int")
        else:
            raise TypeError(f"A kernel cannot take a {type(value).__name__}.")
    return tuple(kinds)


def address_of(array: np.ndarray[Any, Any]) -> int:
    """Return the address of an array's first element."""
    try:  # several times as quick as `array.ctypes`, for writeable arrays in C order
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):
        return int(array.ctypes.data)


@cache
def host() -> tuple[str, str, str, str]:
    """Return the platform, the processor, its features and the version of llvmlite."""
    import llvmlite
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features, llvmlite.__version__


def export(dispatcher: Any, signature: tuple[Any, ...], words: list[float]) -> bytes | None:
    """Return a compiled function's name, a zero byte and its object code.

    Return None if it cannot be called with `words`, or if this Numba keeps it in another form.
    """
    try:
        compiled = dispatcher.overloads[signature]
        name = compiled.fndesc.mangled_name
        _, _, (code, _) = compiled.library.serialize_using_object_code()
        if stands_alone(dispatcher.inspect_llvm(signature), name, words):
            return b"\0".join([name.encode(), code])
    except (AttributeError, NameError, TypeError, ValueError, RuntimeError):
        pass
    return None


def stands_alone(llvm_ir: str, name: str, words: list[float]) -> bool:
    """Return whether the function of that name takes these words, and needs no runtime."""
    from llvmlite import binding

    module = binding.parse_assembly(llvm_ir)
    entry = module.get_function(name)
    taken = [re.sub(r"ptr|.*\*", "i64", str(argument.type)) for argument in entry.arguments]
    given = ["i64", "i64", *("double" if isinstance(word, float) else "i64" for word in words)]
    outside = [
        symbol.name
        for symbol in (*module.functions, *module.global_variables)
        if symbol.is_declaration and not symbol.name.startswith("llvm.")
    ]
    return taken == given and set(outside) <= set(_C_FUNCTIONS)


def load(exported: bytes, words: list[float]) -> Callable[[list[float]], None] | None:
    """Link exported code as a function of words like these, or return None if that fails."""
    from llvmlite import binding

    name, _, code = exported.partition(b"\0")
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(name.decode())):
        return None
    engine.add_module(binding.parse_assembly(_caller(address, words)))
    engine.finalize_object()
    call = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p)(engine.get_function_address("caller"))
    engine.detach()  # the code must outlive every thread that may be running it
    pack = struct.Struct("".join("d" if isinstance(word, float) else "q" for word in words)).pack

    def run(words: list[float]) -> None:
        status = call(pack(*words))
        if status not in (0, -2):  # Numba's statuses for a returned value and for None
            raise RuntimeError(f"A kernel failed with status {status}.")

    return run


def _caller(address: int, words: list[float]) -> str:
    """Return the LLVM code of a function that takes packed words and calls that address with them.

    A kernel has up to a hundred words, and ctypes would convert each of them in every call.
    """
    from llvmlite import ir

    word, status = ir.IntType(64), ir.IntType(32)
    types = [ir.DoubleType() if isinstance(value, float) else word for value in words]
    module = ir.Module()
    caller = ir.Function(module, ir.FunctionType(status, [word.as_pointer()]), "caller")
    builder = ir.IRBuilder(caller.append_basic_block())
    values = [builder.alloca(word), builder.alloca(word)]  # for the result and the exception
    for place, kind in enumerate(types):
        loaded = builder.load(builder.gep(caller.args[0], [word(place)]), align=1)
        values.append(builder.bitcast(loaded, kind))
    callee = ir.FunctionType(status, [value.type for value in values])
    builder.ret(builder.call(builder.inttoptr(word(address), callee.as_pointer()), values))
    return str(module)


def _target_machine() -> Any:
    """Return a new description of this processor, which links code as Numba does."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, cpu, features, _ = host()
    target = binding.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu, features, opt=0, reloc=relocation, codemodel="jitdefault", jit=True
    )
