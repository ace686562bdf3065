"""What the benchmarks share: timing beside a peer, and peak memory."""

import os
import time
import tracemalloc
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from opdemult.core.threads import limit_threads


@contextmanager
def on_cores(count):
    """Hold the library and BLAS to so many threads."""
    with limit_threads(count), threadpool_limits(count):
        yield


def cpu_time():
    """The seconds of CPU that this process and its finished children have used. Other work on the machine adds few."""
    return time.process_time() + sum(os.times()[2:4])


def best_times(*calls, rounds=5, clock=time.perf_counter):
    """The least time of each call in seconds. They run in turns after a warm-up, so all meet the same machine."""
    best = [float("inf")] * len(calls)
    for round_ in range(rounds + 1):
        for index, call in enumerate(calls):
            start = clock()
            call()
            if round_:
                best[index] = min(best[index], clock() - start)
    return best


def peak_memory(call):
    """The most that a call allocates at once, in MB."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def cost(call, *arguments):
    """The CPU seconds of a call, the most bytes that it allocates at once, and its result. Calls may be nested."""
    is_outermost = not tracemalloc.is_tracing()
    tracemalloc.start()
    tracemalloc.reset_peak()
    held, start = tracemalloc.get_traced_memory()[0], time.process_time()
    result = call(*arguments)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1] - held
    if is_outermost:
        tracemalloc.stop()
    return seconds, peak, result


def print_table(title, heading, rows):
    """Print a Markdown table."""
    print(f"\n### {title}\n")
    for row in (heading, ["---"] * len(heading), *rows):
        print(
            "| " + " | ".join(map(_format, row)) + " |",
            flush=True,
        )


def _format(cell):
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:.0f}" if abs(cell) >= 100 else f"{cell:.3g}"
