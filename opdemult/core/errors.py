"""The library's own exception and warning."""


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
