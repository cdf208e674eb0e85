"""What computed a number: the release, and a hash of the library's sources."""

import hashlib
from importlib.metadata import version
from pathlib import Path


def _hash_sources() -> str:
    root = Path(__file__).parent
    digest = hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        digest.update(path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:12]


RELEASE = version("saltus")
SOURCE_HASH = _hash_sources()
ENGINE_VERSION = f"{RELEASE}+{SOURCE_HASH}"
