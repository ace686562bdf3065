"""Holding back a worker's warnings, so that a run reports each kind once."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from opdemult.core.errors import QualityWarning


def kind_of(category: type[Warning], message: str) -> tuple[str, str]:
    """Return what warnings share when they differ only in their numbers."""
    return category.__name__, re.sub(r"[-+]?[\d.]+(e[-+]?\d+)?", "#", message)


class _Collector:
    """Gathers each thread's warnings. `warnings.catch_warnings` alone is not safe in a Dask worker's threads."""

    def __init__(self) -> None:
        self.lock, self.scope = threading.Lock(), ExitStack()
        self.lists: dict[int, list[tuple[type[Warning], str]]] = {}

    @contextmanager
    def collecting(self) -> Iterator[list[tuple[type[Warning], str]]]:
        thread = threading.get_ident()
        with self.lock:
            if not self.lists:
                self.show = warnings.showwarning
                self.scope.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", QualityWarning)
                warnings.showwarning = self._note
            outer, caught = self.lists.get(thread), []  # type: ignore[var-annotated]
            self.lists[thread] = caught
        try:
            yield caught
        finally:
            with self.lock:
                if outer is None:
                    del self.lists[thread]
                else:
                    self.lists[thread] = outer
                if not self.lists:
                    self.scope.close()

    def _note(self, message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if (caught := self.lists.get(threading.get_ident())) is not None:
            caught.append((category, str(message)))
        else:
            self.show(message, category, *place, **more)


collecting = _Collector().collecting
