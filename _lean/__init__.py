"""numba's compiler, less the work that our kernels have no use for. Only `_compiled` uses it."""
