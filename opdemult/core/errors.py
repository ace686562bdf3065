"""The library's own exception and warning."""

import inspect
import warnings


class TooFewTraces(ValueError):
    """A gather has too few live traces for a method.

    `process_gathers` passes such a gather through unchanged and counts it. Raise this from your own function to
    get the same treatment.

    Examples
    --------
    >>> issubclass(od.TooFewTraces, ValueError)
    True
    """


class QualityWarning(UserWarning):
    """A result is still useful, but something named in the message (aliasing, a wide gap) degrades it.

    Examples
    --------
    >>> issubclass(od.QualityWarning, UserWarning)
    True
    """


def warn(message: str) -> None:
    """Give a `QualityWarning` that points at the user's call, however deep in the library its cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("opdemult."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QualityWarning, stacklevel=level)
