"""Child processes of the benchmark: how long they take, and the facts that they report."""

import json
import os
import shlex
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

Facts = dict[str, Any]

_MARK = "timing: "


def process(words: Sequence[str], env: Mapping[str, str] | None = None) -> Facts:
    """Run a command with the variables ``env`` added, and return its time."""
    start = time.perf_counter()
    _output_of(words, env)
    return {"seconds": time.perf_counter() - start}


def facts_of_process(words: Sequence[str], env: Mapping[str, str], directory: Path | None = None) -> Facts:
    """Run a command with the variables ``env`` added, and return the first facts that it reports."""
    _, mark, rest = _output_of(words, env, directory).partition(_MARK)
    if not mark:
        raise RuntimeError(f"'{shlex.join(words)}' reported nothing.")
    # Another rank's report may follow on the same line.
    return json.JSONDecoder().raw_decode(rest)[0]


def report_facts(facts: Facts) -> None:
    """Print the facts for the process that started this one."""
    print(_MARK + json.dumps(facts), flush=True)


def _output_of(words: Sequence[str], env: Mapping[str, str] | None, directory: Path | None = None) -> str:
    done = subprocess.run(words, env={**os.environ, **(env or {})}, cwd=directory, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"'{shlex.join(words)}' failed:\n{done.stderr[-3000:]}")
    return done.stdout
