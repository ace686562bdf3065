"""A store of compiled kernels that cannot serve the wrong code, and whose failures only cost a compilation.

Numba's ``cache=True`` numbers its files in an index. With numba 0.68, 7 of 60 pairs of processes that saved at once
left that index pointing at the wrong code, as did a write to a full disk, and an edit to a function that a kernel calls
went unseen. Here a file is named after what it was made from.
"""

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

PATIENCE = 30.0  # The seconds to wait for another process, which is several times what any kernel takes.


class DiskCache(FunctionCache):
    """Numba's cache of one function, in its usual folder, with `_Files` in place of the index."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._lock = Path(self.cache_path, f"{name}.lock")
        self._cache_file = _Files(Path(self.cache_path), name, source_digest(Path(function.__code__.co_filename)))

    @contextmanager
    def turn(self, signature: Any, context: Any) -> Iterator[bool]:
        """Wait for any process that is compiling what is missing, and say whether it still is."""

        def is_missing() -> bool:
            with suppress(Exception):
                return not self._cache_file.path(self._index_key(signature, context.codegen())).exists()
            return True

        with ExitStack() as held:
            if is_missing():
                import filelock

                with suppress(OSError, NotImplementedError):  # Waiting too long is an OSError too.
                    held.enter_context(filelock.FileLock(self._lock, timeout=PATIENCE))
            yield is_missing()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored code, or None if it is missing or damaged."""
        with suppress(Exception):
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, code: Any) -> None:
        """Store the code, if the disk takes it."""
        with suppress(Exception):
            super().save_overload(signature, code)


class _Files:
    def __init__(self, folder: Path, name: str, source: str) -> None:
        self.folder, self.name, self.source = folder, name, source

    def load(self, key: Any) -> Any:
        stored = self.path(key).read_bytes()
        return pickle.loads(stored[32:]) if stored[:32] == hashlib.sha256(stored[32:]).digest() else None

    def save(self, key: Any, code: Any) -> None:
        for path in self.folder.glob(f"{self.name}.*.nbc"):
            if self.source not in path.name:
                path.unlink(missing_ok=True)
        stored, draft = dumps(code), self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(stored).digest() + stored)
            draft.replace(self.path(key))
        finally:
            draft.unlink(missing_ok=True)

    def path(self, key: Any) -> Path:
        target = _digest(repr((key, numba.__version__, sys.version, numba.config.BOUNDSCHECK)))
        return self.folder / f"{self.name}.{self.source}.{target}.nbc"


@cache
def source_digest(path: Path) -> str:
    """Return a digest of a file, and of the files of kernels that it imports."""
    text = path.read_text("utf-8")
    words = re.findall(r"\w+", " ".join(re.findall(r"from opdemult\.kernels(\.\w+| import .+)", text)))
    others = [file for file in sorted(Path(__file__).parent.glob("*.py")) if file.stem in words]
    return _digest(text + "".join(source_digest(file) for file in others if file != Path(__file__)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
