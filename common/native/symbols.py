"""Give the machine code that we keep names that no other process uses.

Numba tells functions of one name apart by a count, which starts at one in every process. Code
from the disk could then be linked to another version of a helper, compiled in this process. So
our kernels, and whatever they call, are counted from a random number. All other code keeps
Numba's count: its cache of generalised ufuncs aborts the process if two processes that fill it
at once count differently.
"""

import itertools
import secrets
from typing import Any

from numba.core.bytecode import FunctionIdentity
from numba.core.compiler_lock import global_compiler_lock

_LOWEST = 2**32
_OUR_COUNT = itertools.count(_LOWEST + secrets.randbits(48))


def name_uniquely(dispatcher: Any) -> None:
    """Name by our count all that is compiled for this function."""
    if not hasattr(FunctionIdentity, "_unique_ids"):
        raise AttributeError("This Numba counts its functions in another way.")
    compile_for = dispatcher.compile

    def compile_uniquely(signature: Any) -> Any:
        with global_compiler_lock:
            before, FunctionIdentity._unique_ids = FunctionIdentity._unique_ids, _OUR_COUNT
            try:
                return compile_for(signature)
            finally:
                FunctionIdentity._unique_ids = before

    dispatcher.compile = compile_uniquely


def has_unique_names(dispatcher: Any) -> bool:
    """Say whether all the machine code of a function was named by our count."""
    return all(result.fndesc.uid >= _LOWEST for result in dispatcher.overloads.values())
