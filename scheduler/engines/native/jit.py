"""Has LLVM turn text into machine code, and keeps the code that was last used."""

from __future__ import annotations

import ctypes
import threading
import weakref
from functools import lru_cache
from typing import Any

from rlsflow.scheduler.engines.native.codegen import Recipe, module_text

_RUN = ctypes.CFUNCTYPE(ctypes.c_int)
_lock = threading.Lock()


class Compiled:
    """Machine code, whose entry is `run(context, samples)`. It is freed with this object."""

    def __init__(self, text: str) -> None:
        import llvmlite.binding as llvm

        with _lock:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                cpu=llvm.get_host_cpu_name(),
                features=llvm.get_host_cpu_features().flatten(),
                opt=2,
                jit=True,
            )
            # The shared context would keep every type and constant for ever.
            context = llvm.create_context()
            module = llvm.parse_assembly(text, context)
            module.verify()
            engine = llvm.create_mcjit_compiler(module, machine)
            engine.finalize_object()
            run: Any = _RUN(engine.get_function_address("run"))
        run.argtypes = None  # it gets a reference and an int, which need no slow converting
        self.run = run
        # Not at exit, when a thread may still be running the code.
        weakref.finalize(self, _free, engine, context).atexit = False


def _free(engine: Any, context: Any) -> None:
    engine.close()  # its module must go before the context that holds the module's types
    context.close()


@lru_cache(maxsize=32)
def compile_recipe(recipe: Recipe) -> Compiled:
    import llvmlite.binding as llvm

    # Without AVX-512, AMD's processors take dozens of cycles for a masked store.
    return Compiled(module_text(recipe, bool(llvm.get_host_cpu_features().get("avx512f"))))
