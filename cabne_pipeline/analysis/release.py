"""Which release of the solver made a result."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path


@cache
def release() -> str:
    """The version, and a digest of the sources: two commits may have one version number."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    text = "\0".join(source.read_text(encoding="utf-8") for source in sources)
    return f"{version('cabne-pipeline')}+{hashlib.sha256(text.encode()).hexdigest()[:8]}"
