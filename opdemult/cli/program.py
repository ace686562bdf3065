"""The program: choosing a subcommand, and turning failures into one-line messages.

Nothing heavy is imported until a subcommand is known, so that ``opdemult --help`` answers at once.
"""

import argparse
import contextvars
import difflib
import errno
import importlib
import io
import os
import re
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NoReturn

from opdemult.cli.commands import COMMANDS, GROUPS, TOOLS
from opdemult.core.version import VERSION

USAGE = """usage: opdemult COMMAND IN OUT [options]

Separate seismic primaries from multiples and noise in SEG-Y and SU files. IN or OUT may be - for SU in a pipe.
See `opdemult COMMAND --help` for a command's options."""
INTERRUPTED, CLOSED_PIPE = 130, 141  # what a shell reports for those signals


class Parser(argparse.ArgumentParser):
    """A subcommand's parser, with the options that its `module` adds."""

    def __init__(self, name: str) -> None:
        entry = (TOOLS | COMMANDS)[name]
        super().__init__(prog=f"opdemult {name}", description=f"{entry.summary}.", allow_abbrev=False)
        self.set_defaults(command=name)
        self.module = importlib.import_module(f"opdemult.cli.{entry.module}")
        self.module.configure(self)
        # Before Python 3.13, -2e-4 is taken for an option.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")
        # The usage shows only what is required, with the files first.
        required = [action for action in self._actions if action.required]
        files = [str(action.metavar) for action in required if not action.option_strings]
        flags = [f"{action.option_strings[0]} ..." for action in required if action.option_strings]
        self.usage = " ".join([self.prog, *files, *flags, "[options]"])

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse. A list of numbers ends at the first other word, where argparse's own would swallow the files."""
        words: list[str] = []
        for word in args:
            action = self._option_string_actions.get(words[-2]) if len(words) > 1 else None
            if (continues := getattr(action and action.type, "continues", None)) and continues(word):
                words[-1] += f",{word}"
            else:
                words.append(word)
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        """Say what is wrong, without burying it under the usage."""
        self.exit(2, f"{self.prog}: {message}; see {self.prog} --help\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    name = words[0] if words else "--help"
    if name in ("-h", "--help", "help"):
        print(overview())
        return 0 if words else 2
    if name == "--version":
        print("opdemult", VERSION)
        return 0
    if name not in COMMANDS and name not in TOOLS:
        close = difflib.get_close_matches(name, [*COMMANDS, *TOOLS], 1)
        hint = f"did you mean {close[0]}?" if close else "see opdemult --help"
        print(f"opdemult: there is no command {name!r}; {hint}", file=sys.stderr)
        return 2

    program = f"opdemult {name}"
    try:
        with _terminal(program):
            parser = Parser(name)
            parser.set_defaults(command_line=shlex.join(["opdemult", *words]))
            contextvars.copy_context().run(_run, parser.module, parser.parse_args(words[1:]))
    except SystemExit as request:
        return int(request.code or 0)
    except KeyboardInterrupt:
        print(f"{program}: interrupted; between files, the same command continues from here", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the last flush would fail too
        return CLOSED_PIPE
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        print(f"{program}: {_explain(error)}", file=sys.stderr)
        return 1
    return 0


def _run(module: Any, arguments: argparse.Namespace) -> None:
    from opdemult.cli.inputs import require_meant_output
    from opdemult.io.encoding import COMMAND_ORDER
    from opdemult.kernels.notice import compile_notice

    last = next((getattr(arguments, name) for name in ("destination", "picks", "picture") if name in arguments), "")
    require_meant_output(arguments.source, last)
    COMMAND_ORDER.set(getattr(arguments, "byte_order", None))
    with nullcontext() if getattr(arguments, "quiet", False) else compile_notice():
        module.run(arguments)


def overview() -> str:
    """Return the list of subcommands."""
    width = max(map(len, COMMANDS))
    sections = [USAGE]
    groups: dict[str, Any] = {**GROUPS, "whole files": TOOLS}
    for title, entries in groups.items():
        sections.append("\n  ".join([f"{title}:", *(f"{name:{width}}  {e.summary}" for name, e in entries.items())]))
    return "\n\n".join(sections)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return f"{place}{error.strerror}" + ("; make room, and the same command continues from here" if full else "")
    return f"out of memory ({error}); use fewer --workers" if isinstance(error, MemoryError) else str(error)


@contextmanager
def _terminal(program: str) -> Iterator[None]:
    """Show warnings as plain lines, and stop as tidily for a batch system's signal as for Ctrl-C."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"{program}: warning: {message}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):  # A file's name need not be in the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    in_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main else None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
