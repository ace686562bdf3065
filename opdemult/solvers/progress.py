"""Reporting on a running solve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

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

    from tqdm.auto import tqdm

    with tqdm(total=total, desc="solving", leave=False) as bar:

        def advance(current: Callable[[], np.ndarray]) -> object:
            bar.update()
            return notify(current)

        yield advance
