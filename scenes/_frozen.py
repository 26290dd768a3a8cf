"""What the frozen array records share: read-only fields and equality by value."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._errors import SceneError


class FrozenArrays:
    """Base of frozen dataclasses whose fields are arrays."""

    def _store(self, name: str, value: ArrayLike, dtype: DTypeLike, *shape: int) -> Any:
        """Keep a read-only copy of `value` as field `name`. A size of -1 matches any."""
        try:
            array = np.array(value, dtype=dtype, order="C")
        except (TypeError, ValueError, OverflowError) as error:
            raise SceneError(f"{name} is not an array of numbers: {error}") from error
        if array.ndim != len(shape) or any(
            wanted not in (-1, got) for wanted, got in zip(shape, array.shape, strict=True)
        ):
            wanted = ", ".join("any" if size < 0 else str(size) for size in shape)
            raise SceneError(f"{name} has shape {array.shape}, not ({wanted})")
        array.flags.writeable = False
        object.__setattr__(self, name, array)
        return array

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays are writable, which numba would compile for a second time.
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        record: Any = self
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(record))
        return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)
