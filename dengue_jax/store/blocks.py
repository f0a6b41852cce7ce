"""Walks an array that is too large to hold, in rectangular pieces."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence


def rectangles(shape: Sequence[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """The few rectangles that make up positions `start` to `stop` of an array in C order."""
    if not shape:
        yield ()
        return
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    while start < stop:
        axis = next(n for n, stride in enumerate(strides) if start % stride == 0 and stride <= stop - start)
        corner = [start // stride % size for stride, size in zip(strides, shape, strict=True)]
        count = min((stop - start) // strides[axis], shape[axis] - corner[axis])
        lengths = [*[1] * axis, count, *shape[axis + 1 :]]
        yield tuple(slice(low, low + length) for low, length in zip(corner, lengths, strict=True))
        start += count * strides[axis]


def slabs(sizes: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, slice]]:
    """Selections of at most `most` positions each that cover the dimensions `sizes`, in C order."""
    shape, total = list(sizes.values()), math.prod(sizes.values())
    spans = (rectangles(shape, start, min(start + most, total)) for start in range(0, total, most))
    return (dict(zip(sizes, rectangle, strict=True)) for rectangle in itertools.chain.from_iterable(spans))
