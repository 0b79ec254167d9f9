"""The decorator that compiles a kernel, and the cache that keeps the machine code.

Numba's own cache goes stale when a callee in another file changes, and wants to write beside the
source. So the cache lives in the user's cache folder, under a digest of every file that the kernel
may draw on: the files of `spacecraft` and of its own package that import this module.
"""

import functools
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parent.parent


def compiled(function: Kernel) -> Kernel:
    """Compile on first use. Division by zero gives inf or NaN, as in NumPy, and does not raise."""
    kernel = numba.njit(error_model="numpy", nogil=True)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        _cache(kernel, _cache_folder(function.__module__.partition(".")[0]))
    return cast(Kernel, kernel)


class _Announcer(event.Listener):
    """Says why the first run is slow. Code that comes from the cache raises no such event."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("estimators."):
            self.announced = True
            logging.getLogger("sunline").info("Compiling the estimators. This happens once, in about a minute")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def _cache(kernel: Any, folder: Path) -> None:
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        kernel.enable_caching()
    except RuntimeError:
        pass  # Nowhere to write: the kernel still works, and compiles once in each process.
    finally:
        config.CACHE_DIR = usual


@functools.cache
def _cache_folder(package: str) -> Path:
    digest = hashlib.sha256()
    for name in sorted({"spacecraft", package}):
        for path in sorted((_ROOT / name).rglob("*.py")):
            source = path.read_bytes()
            if b"spacecraft.compiler import" in source:
                digest.update(source)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    home = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "sunline")
    return home / f"{package}-{digest.hexdigest()[:16]}"
