"""JAX hangs in a process that was forked after JAX had started, so that is refused instead."""

import os
import sys

from ._errors import ReachgymError

_inherited = False  # JAX's state, but none of its threads


def require_own_jax() -> None:
    """Call this before running anything in JAX."""
    if _inherited:
        raise ReachgymError(
            "this process was forked from one that had started JAX, which would hang here; start "
            'workers with spawn, as in gym.make_vec(..., vector_kwargs={"context": "spawn"}) or '
            'SubprocVecEnv(..., start_method="spawn")'
        )


def watch_forks() -> None:
    """From now on, let each forked process note whether its parent had started JAX."""
    if hasattr(os, "register_at_fork"):  # Windows cannot fork
        os.register_at_fork(after_in_child=_note_fork)


def _note_fork() -> None:
    global _inherited
    # JAX's public functions would start it, or take a lock that a lost thread may hold.
    _inherited = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))
