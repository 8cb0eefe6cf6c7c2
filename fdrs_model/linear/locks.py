"""Python 3.11's `cached_property` without its lock, as it is from 3.12 on.

That lock is one for all instances. Threads that solve different problems would wait for each
other, a Dask task for the solve that waits for it, and a forked child for a thread that is gone.
"""

import sys
from functools import cached_property
from typing import Any


class _Unlocked(cached_property):
    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self.attrname] = self.func(instance)
        return value


def unlock_cached_properties(package: str) -> None:
    """In this package's own classes."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] != package or module is None:
            continue
        for kind in vars(module).values():
            if isinstance(kind, type) and kind.__module__ == name:
                for member in vars(kind).values():
                    if type(member) is cached_property and hasattr(member, "lock"):
                        member.__class__ = _Unlocked
