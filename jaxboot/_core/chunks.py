"""How many items to give a device at once."""

from __future__ import annotations

from typing import Any

from jaxboot._core import devices

_FEWEST = 2**10
# Keeps an array's elements within a 32-bit index.
_MOST_BYTES = 2**32


def emulation_factor(dtype: Any, device: Any) -> int:
    """How many times more memory products take than their arrays suggest: TPUs emulate float64."""
    return 4 if device.platform == "tpu" and dtype.itemsize == 8 else 1


def chunk_size(count: int, each: int, most_on_cpu: int) -> int:
    """The chunk for `count` items of `each` bytes, outside the replicate engine.

    On a CPU it ignores `count`, so that another count compiles nothing. An accelerator's could
    dwarf a small job, so it stops at the power of four that holds every item.
    """
    room = max(min(devices.chunk_bytes(), _MOST_BYTES) // each, 1)
    if devices.default_device().platform == "cpu":
        return min(room, most_on_cpu)
    enough = max(_FEWEST, 4 ** -(-(count - 1).bit_length() // 2))
    return min(1 << (room.bit_length() - 1), enough)
