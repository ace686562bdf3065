"""Reporting on a running solve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from opdemult.core.progress import progress_bar

Callback = Callable[[np.ndarray], object]
Report = Callable[[Callable[[], np.ndarray]], object]


@contextmanager
def reporter(callback: Callback | None, progress: bool, total: int) -> Iterator[Report]:
    """Yield a function to call after each step. It is given a getter, so the model is built only for a callback."""

    def notify(current: Callable[[], np.ndarray]) -> object:
        return None if callback is None else callback(current())

    if not progress:
        yield notify
        return

    with progress_bar(total=total, desc="solving", shown=True) as bar:

        def advance(current: Callable[[], np.ndarray]) -> object:
            bar.update()
            return notify(current)

        yield advance
