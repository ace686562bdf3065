"""A process-wide setting that several threads need at once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


class SharedContext:
    """A context that the first thread to come enters, and the last to go leaves.

    If each entered its own, threads that leave out of order would restore each other's settings for good.
    """

    def __init__(self, create: Callable[[], AbstractContextManager[object]]) -> None:
        self._create, self._lock, self._scope, self._users = create, threading.Lock(), ExitStack(), 0

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Hold the context open."""
        with self._lock:
            if not self._users:
                self._scope.enter_context(self._create())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._scope.close()
