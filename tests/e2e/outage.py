"""Really takes disks away from a pool."""

import contextlib

from pool_support import replug, unplug


@contextlib.contextmanager
def without(*disks):
    """Leaves empty mount points in the disks' places for a while."""
    for disk in disks:
        unplug(disk)
    try:
        yield
    finally:
        for disk in disks:
            replug(disk)
