"""Making a method safe from bad traces when it is called alone."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.outliers import spiked_traces
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.estimates.editing.edits import edit_traces
from opdemult.estimates.editing.screen import looks_sound

Method = TypeVar("Method", bound=Callable[..., Any])
Test = Callable[[dict[str, Any]], bool]


def with_trace_editing(
    *, unless: Test = lambda _: False, quick: Test = lambda _: False, predicts: bool = True
) -> Callable[[Method], Method]:
    """Return a decorator that runs a method on edited traces, and restores its result. Both tests take its arguments.

    Data that were edited before are taken as they are, and so are those that pass the test `unless`, as with an
    operator that was built for them. A `quick` call is spared the search if its gather looks sound. A method that
    `predicts` multiples needs true amplitudes.
    """

    def decorate(method: Method) -> Method:
        names = list(inspect.signature(method).parameters)

        @wraps(method)
        def run(*arguments: Any, **options: Any) -> Any:
            named = dict(zip(names, arguments)) | options
            given = {name: value for name, value in named.items() if value is not None}
            data = given.get(names[0])
            is_raw = isinstance(data, Gather | ShotLine | Shots) and not data.is_edited and not unless(given)
            if is_raw and quick(given):
                is_raw = isinstance(data, Gather) and not looks_sound(data)
            if not is_raw:
                return method(*arguments, **options)
            edits = edit_traces(data, keep=not predicts and _spiked(data), gain=predicts)  # type: ignore[arg-type]
            edits.require_amplitudes()
            edits.warn()
            first = [edits.data, *arguments[1:]] if arguments else []
            result = method(*first, **options | ({} if arguments else {names[0]: edits.data}))
            return edits.restore(result, denoise=False) if isinstance(result, Separation) else result

        return cast(Method, run)

    return decorate


def _spiked(data: Any) -> Any:
    return isinstance(data, Gather) and spiked_traces(data.recorded.data)


with_quick_editing = with_trace_editing(quick=lambda _: True, predicts=False)
