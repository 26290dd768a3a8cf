"""The lean compiler gives what Python gives, wherever it does not use numba's own code."""

import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numba import njit
from numba.core import config, errors

from reachgym._compiled import _ALLOCATING, _IS_LEAN, _OPTIONS, inner, inner_allocating, kernel

pytestmark = pytest.mark.skipif(config.DISABLE_JIT or not _IS_LEAN, reason="not in use")
lean, allocating = njit(**_OPTIONS), njit(**_ALLOCATING)
BLOCK = np.arange(120).reshape(4, 5, 6)


class Pair(NamedTuple):
    values: np.ndarray
    scale: float


def shuffle(array, out, row, small):
    array[-1, 0, small] = 2.7
    array[row, -2, 1] += array[0, small, -1]
    out[0], out[-1] = array[row, row, row], array[1][2, 3]
    out[small] = array.shape[0] - array.shape[-1]
    return array[np.uint8(3), np.int32(row), 5]


@pytest.mark.parametrize(
    "make",
    [
        lambda: BLOCK.astype(float),
        lambda: np.asfortranarray(BLOCK, np.int16),
        lambda: np.tile(BLOCK.astype(np.float32), 2)[::-1, :, ::2],
    ],
)
def test_items_are_read_and_written_in_every_layout(make):
    compiled = lean(shuffle)
    for row in (2, -3):
        ours, theirs = (make(), np.zeros(4)), (make(), np.zeros(4))
        assert compiled(*ours, row, np.uint8(1)) == shuffle(*theirs, row, np.uint8(1))
        assert all(map(np.array_equal, ours, theirs))


def rows(array, row):
    plane, line = array[row], array[1, row]
    plane[-1, 2] = len(line) + 10 * len(plane) + 100 * plane.size
    return plane, line, plane[row][::2], plane.sum()


@pytest.mark.parametrize("array", [BLOCK, np.asfortranarray(BLOCK), BLOCK[:, ::-2, 1:]])
def test_rows_are_views_of_their_array(array):
    compiled, ours, theirs = allocating(rows), array.copy("K"), array.copy("K")
    for row in (2, -1):
        assert all(map(np.array_equal, compiled(ours, row), rows(theirs, row)))
        assert np.array_equal(ours, theirs)
    assert np.shares_memory(compiled(ours, 0)[0], ours)
    assert np.array_equal(allocating(lambda a: a[-2])(array), array[-2])


def count(start, stop):
    total, span = 0, range(start, stop)
    for i in span:
        for j in span:
            total += i * j + 1
    for i in range(stop):
        total += 100 * i
    for i in range(stop, start, -2):
        total += 10_000 * i
    return total


def test_ranges_may_be_empty_negative_or_used_twice():
    compiled = lean(count)
    for ends in [(0, 0), (2, 7), (7, 2), (-4, -1), (-3, 4)]:
        assert compiled(*ends) == count(*ends)


def test_flags_keep_to_their_byte():
    def turn(flags):
        flags[1] = not flags[0]
        flags[-1] = 7

    flags = np.zeros(4, bool)
    lean(turn)(flags)
    assert flags.view(np.uint8).tolist() == [0, 1, 0, 1]


def wander(count):
    total, before, last = 0, 0, 1
    for step in range(count):
        if step == 0:
            kept = step + 5  # set once, but not on every way to its use
        total, before, last = total + before * kept, last, last / 2 + step**2
    return total


def test_types_widen_and_values_carry_around_loops():
    assert [lean(wander)(count) for count in (0, 6)] == [0, wander(6)]


@inner_allocating
def field_or_new(pair, new):
    values = pair.values
    return values * pair.scale if new else values


def test_arrays_are_neither_leaked_nor_freed_twice():
    @allocating
    def choose(pair, rounds):
        values = pair.values
        for turn in range(rounds):
            values = field_or_new(Pair(values, pair.scale), turn == 2)
        return values

    given = np.ones(3)
    before = sys.getrefcount(given)
    for rounds, expected in enumerate([1, 1, 1, 2, 2]):
        assert choose(Pair(given, 2.0), rounds).tolist() == [expected] * 3
        assert sys.getrefcount(given) == before


@kernel
def doubled(x):
    return 2 * x


@inner
def checked(x):
    if x < 0:
        raise ValueError("negative")
    return doubled(x)


@pytest.mark.parametrize("compiler", [lean, njit])
def test_callees_serve_either_compiler_and_may_raise(compiler):
    caller = compiler(lambda x: checked(x) + 1)
    assert caller(3) == 7
    with pytest.raises(ValueError, match="negative"):
        caller(-1)


@pytest.mark.parametrize(
    ("wrong", "cause"), [(lambda a: a.nothing, "nothing"), (lambda a: a[1:], "array passed into")]
)
def test_mistakes_get_numbas_own_errors(wrong, cause):
    with pytest.raises(errors.TypingError, match=cause):
        lean(wrong)(np.ones(3))


def test_an_untested_numba_compiles_in_its_own_way():
    code = """
import sys, numba
numba.version_info = numba.version_info._replace(short=(0, 99))
from reachgym._compiled import _OPTIONS, inner
half = inner(lambda x: x / 2)
print(numba.njit(**_OPTIONS)(lambda x: half(x))(3), "reachgym._lean" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "1.5 False\n", done.stderr
