"""Run every benchmark, or those named: ``python -m tests.benchmarks radon lines``."""

import subprocess
import sys
from pathlib import Path

every = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
for topic in sys.argv[1:] or dict.fromkeys(["demultiple", "modern_line", *every]):  # The main job comes first.
    # A process each, so that no cache or memory peak carries over.
    subprocess.run([sys.executable, "-m", f"tests.benchmarks.bench_{topic}"], check=True)
