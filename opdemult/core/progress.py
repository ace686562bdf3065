"""Progress bars that suit both a terminal and a notebook."""

import warnings
from collections.abc import Iterable
from typing import Any


def progress_bar(steps: Iterable[Any] | None = None, *, shown: bool, **options: Any) -> Any:
    """Return a tqdm bar that leaves no line behind."""
    from tqdm import TqdmWarning, tqdm

    if shown:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TqdmWarning)  # A notebook without widgets gets a bar of text.
            from tqdm.auto import tqdm
    return tqdm(steps, leave=False, disable=not shown, **options)
