"""Really takes disks away from a pool."""

import contextlib


@contextlib.contextmanager
def without(*disks):
    """Moves the disks' directories away, and back afterwards."""
    for disk in disks:
        disk.rename(disk.with_suffix(".away"))
    try:
        yield
    finally:
        for disk in disks:
            disk.with_suffix(".away").rename(disk)
