"""Making a method safe from bad traces when it is called alone."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.shots import Shots
from opdemult.estimates.editing.edits import edit_traces

Method = TypeVar("Method", bound=Callable[..., Any])


def with_trace_editing(
    *, unless: Callable[[dict[str, Any]], bool], predicts: bool = True
) -> Callable[[Method], Method]:
    """Return a decorator that runs a method on edited traces, and restores its result.

    Data that were edited before are taken as they are, and so are those whose options pass the test `unless`, such as
    an operator that was built for them. A method that `predicts` multiples needs true amplitudes.
    """

    def decorate(method: Method) -> Method:
        @wraps(method)
        def run(*data: Any, **options: Any) -> Any:
            is_raw = len(data) == 1 and isinstance(data[0], Gather | ShotLine | Shots) and not data[0].is_edited
            if not is_raw or unless({name: value for name, value in options.items() if value is not None}):
                return method(*data, **options)
            edits = edit_traces(data[0], gain=predicts)
            edits.require_amplitudes()
            edits.warn()
            return edits.restore(method(edits.data, **options), denoise=False)

        return cast(Method, run)

    return decorate
