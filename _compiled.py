"""The one place that decides how code is compiled, and how the result is kept on disk."""

import gc
import hashlib
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, version_info
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Without reference counts: a world holds a dozen arrays, and counting them at every call takes
# longer than the step itself. Code compiled this way cannot create arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# The lean compiler builds on numba's internals, so only on versions that it was tested with. Any
# other compiles the same kernels in its own way, in two to three times as long.
_IS_LEAN = (0, 66) <= version_info.short <= (0, 68)
if _IS_LEAN:
    from ._lean.pipeline import Pipeline

    _OPTIONS["pipeline_class"] = Pipeline
_ALLOCATING = _OPTIONS | {"_nrt": True}
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PATIENCE = 60.0  # s to wait for another process that compiles the same function; it may be stopped

Watcher = Callable[[], AbstractContextManager[None]]
_watchers: list[Watcher] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return _compile(function, _OPTIONS)


def inlined_kernel(function: Function) -> Function:
    """As `kernel`, and compiled into its callers too: passing a world costs more than its step."""
    return _compile(function, _OPTIONS | {"forceinline": True})


def allocating(function: Function) -> Function:
    """Compile a function that creates arrays or reads a list."""
    return _compile(function, _ALLOCATING)


def inner(function: Function) -> Function:
    """Compile a function into the kernels that call it. From Python it runs uncompiled."""
    register: Any = register_jitable(forceinline=True, **_OPTIONS)
    return register(function)


def inner_allocating(function: Function) -> Function:
    """As `inner`, for a function that creates arrays."""
    register: Any = register_jitable(forceinline=False, **_ALLOCATING)
    return register(function)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Meanwhile, enter `watcher()` around the compiling of whatever the cache lacks."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel has a cache, with none of its present code in it yet."""
    store = getattr(compiled, "_cache", None)
    return isinstance(store, _Cache) and store.is_empty()


def _compile(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = njit(nogil=True, **options)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        if _IS_LEAN:
            from ._lean.inference import callees

            register: Any = register_jitable(**{"forceinline": False} | options)
            callees[compiled] = register(function)
        try:
            compiled._cache = _Cache(function)
        except (RuntimeError, OSError):
            _warn_of_no_cache()
        else:
            compiled.compile = compiled._cache.around(compiled.compile)
    return cast(Function, compiled)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "reachgym has no folder to keep compiled code in, so it compiles anew at every start; "
        "set NUMBA_CACHE_DIR to a writable folder to save the wait",
        stacklevel=1,
    )


class _Cache(FunctionCache):
    """numba's cache, under a name that changes with any source that the function may call.

    numba looks at the function's own file alone, so it would keep the old code of a callee or a
    constant. A new name also spares it an old index, whose types may no longer unpickle.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        self._stem = f"{source.stem}.{function.__name__}-"
        digest = _digest(source)
        self._current = f"{self._stem}{digest}."
        python = self._impl.filename_base.rpartition(".")[2]
        self._cache_file = IndexDataCacheFile(self.cache_path, self._current + python, digest)
        self._during: list[ExitStack] = []  # what lasts until each compilation ends

    def is_empty(self) -> bool:
        """Whether nothing is stored for the present source."""
        return not any(Path(self.cache_path).glob(f"{self._current}*.nbi"))

    def around(self, compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A dispatcher's `compile`, which then gives back what `load_overload` took."""

        def compile_and_release(sig: Any) -> Any:
            with global_compiler_lock, ExitStack() as stack:
                self._during.append(stack)
                stack.callback(self._during.pop)
                return compile_for(sig)

        return compile_and_release

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Stored machine code, or None. Of processes that lack the same, one compiles for all."""
        loaded = super().load_overload(sig, target_context)
        if loaded is not None or len(self._during) != 1:
            return loaded
        stack = self._during[0]
        for watcher in _watchers:
            stack.enter_context(watcher())
        if gc.isenabled():  # collecting among the compiler's objects takes an eighth of its time
            gc.disable()
            stack.callback(gc.enable)
        with suppress(OSError):  # a folder without locks only costs compiling twice
            stack.enter_context(_turn(Path(self.cache_path, f"{self._stem}lock")))
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store new machine code in place of the outdated. A full disk only costs the wait."""
        try:
            for path in Path(self.cache_path).glob(f"{self._stem}*.nb[ic]"):
                if not path.name.startswith(self._current):
                    with suppress(FileNotFoundError):
                        path.unlink()
            super().save_overload(sig, data)
        except OSError:
            _warn_of_no_cache()


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Hold a lock among processes. The system frees it if its holder dies."""
    with path.open("ab") as file:
        if sys.platform != "win32":
            import fcntl

            deadline = time.monotonic() + _PATIENCE
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        yield


@cache
def _digest(source: Path) -> str:
    """A hash of a module and of all that it imports from its package, however indirectly."""
    texts, left = {}, [source]
    while left:
        if (path := left.pop()) not in texts:
            texts[path], imported = _read(path)
            left += imported
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()[:16]


@cache
def _read(source: Path) -> tuple[str, tuple[Path, ...]]:
    """A module's text, and the files of its relative imports."""
    text, imported = source.read_text(encoding="utf-8"), []
    for dots, module, names in _IMPORT.findall(text):
        base = source.parents[len(dots) - 1].joinpath(*module.split("."))
        imported += [base, *(base / name for name in re.findall(r"\w+", names))]
    files = (path.with_name(f"{path.name}.py") for path in imported)
    return text, tuple(path for path in files if path.is_file())
