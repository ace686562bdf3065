"""Telling the user of a command, once, that kernels are being compiled."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

TOKEN = "OPDEMULT_COMPILE_NOTICE"  # It names an empty folder. Of a run's processes, the one that removes it speaks.
NOTICE = "opdemult: compiling kernels on their first use; later runs start sooner"


@contextmanager
def compile_notice() -> Iterator[None]:
    """Let this process, or a worker that it starts, print the notice. A caller that has set `TOKEN` keeps it."""
    with ExitStack() as stack:
        if TOKEN not in os.environ:
            with suppress(OSError):
                os.environ[TOKEN] = stack.enter_context(tempfile.TemporaryDirectory())
                stack.callback(os.environ.pop, TOKEN, None)
        yield


def announce_compiling() -> None:
    """Print the notice, if it is due."""
    with suppress(KeyError, OSError):
        os.rmdir(os.environ[TOKEN])
        from tqdm import tqdm

        tqdm.write(NOTICE, sys.stderr)
