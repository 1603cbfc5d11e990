"""Keep machine code on disk, in a file named after everything that went into it.

Numba's own cache keeps an index beside the code, and a failed or simultaneous write can leave the
index pointing at older code. Here a file is whole and right, or it is not used.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from common.errors import StorageError
from common.native.fingerprint import Fingerprint
from common.running.progress import say_once
from common.saving.files import replacing

# A function keeps this many versions of its machine code, the newest ones.
_MOST_KEPT = 200
# Numba's settings that change the machine code.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Cache(caching.NullCache):
    """The cache of one compiled function. Whatever cannot be described in full is not kept."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._missed: dict[Any, Path | None] = {}
        try:
            self._format = caching.CompileResultCacheImpl(dispatcher.py_func)
        except RuntimeError:  # Numba found no folder that it may write to.
            self._format = None

    @property
    def cache_path(self) -> str | None:
        """The folder of the files."""
        if self._format and numba.config.CACHE_DIR:  # Copies of the library may share this one.
            return os.path.join(numba.config.CACHE_DIR, "granular-economies")
        return self._format and self._format.locator.get_cache_path()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the machine code for some argument types, or None if it must be compiled."""
        function, folder = self._dispatcher.py_func, self.cache_path
        key = self._key(signature, context)
        name = f"{function.__name__.strip('<>')}-{key.digest}.nbc"
        file = Path(folder, name) if folder and not key.hidden else None
        # An entry may be damaged, or name a user's module that is not importable now.
        with suppress(Exception):
            stored = file.read_bytes() if file else b""
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                # Numba would first import its whole compiler, in 0.4 s and 30 MB of every process.
                # Machine code needs only the symbols that these two register.
                rtsys.initialize(context)
                import_module("numba.cpython.hashing")
                if any(getattr(x, "targetoptions", {}).get("parallel") for x in key.helpers):
                    numba.get_num_threads()  # This starts its threads, which older Numbas forget.
                return self._format.rebuild(context, pickle.loads(content))
        key.renew_helpers()
        self._missed[signature] = file
        if file:
            say_once("Compiling to machine code. This happens once, for later runs reuse it.")
        else:
            say_once("Compiling to machine code that cannot be kept for later runs.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep new machine code, if the disk takes it."""
        file = self._missed.pop(signature, None)
        is_portable = all(x.can_cache for x in result.lifted)
        if file is None or not is_portable or result.library.has_dynamic_globals:
            return
        with suppress(OSError, StorageError, pickle.PicklingError):
            content = serialize.dumps(self._format.reduce(result))
            file.parent.mkdir(parents=True, exist_ok=True)
            with replacing(file) as stream:
                stream.write(hashlib.sha256(content).digest() + content)
            versions = file.parent.glob(f"{file.name.rpartition('-')[0]}-*.nbc")
            for old in sorted(versions, key=os.path.getmtime)[:-_MOST_KEPT]:
                old.unlink()

    def _key(self, signature: Any, context: Any) -> Fingerprint:
        function = self._dispatcher.py_func
        code = function, function.__module__, function.__qualname__, self._dispatcher.targetoptions
        versions = sys.version, np.__version__, numba.__version__, llvmlite.__version__
        settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
        machine = context.codegen().magic_tuple()
        return Fingerprint((code, signature, versions, settings, machine), [function])
