"""The core's C++ files, which a checkout has and an installed package does not."""

import zlib
from pathlib import Path


def files() -> list[Path]:
    root = Path(__file__).parent
    return sorted([*root.glob("*/*.cpp"), *root.glob("*/**/*.h")])


def fingerprint() -> int | None:
    """By which a build that a checkout has outgrown is known."""
    found = files()
    return zlib.crc32(b"".join(path.read_bytes() for path in found)) if found else None
