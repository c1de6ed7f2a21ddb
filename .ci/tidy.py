"""Runs clang-tidy on the C files named on standard input, with a build directory's flags.

A file that the build does not compile is an error. One that is compiled for the host is checked
once, that way; any other is checked for each word size, so both kernels and both loaders are.
"""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

Job = tuple[Path, list[str]]


def word_size(flags: list[str]) -> str:
    return next((flag for flag in flags if flag in ("-m32", "-m64")), "host")


def read_flags(build: Path) -> dict[Path, dict[str, list[str]]]:
    """For each file and each word size, the first flags that the build compiles it with."""
    found: dict[Path, dict[str, list[str]]] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        # Meson starts with the compiler, and ends with the names of the outputs and the source.
        start = next(index for index, word in enumerate(words) if word.startswith("-"))
        flags = words[start:words.index("-MD")]
        source = (build / entry["file"]).resolve()
        found.setdefault(source, {}).setdefault(word_size(flags), flags)
    return found


def passes(build: Path, job: Job) -> bool:
    source, flags = job
    result = subprocess.run(
        ["clang-tidy", "--quiet", str(source), "--", *flags, "-fno-color-diagnostics"],
        cwd=build, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)
    if result.returncode != 0:
        print(f"-- {os.path.relpath(source)} ({word_size(flags)})\n{result.stdout}", flush=True)
    return result.returncode == 0


def main() -> None:
    build = Path(sys.argv[1]).resolve()
    known = read_flags(build)
    jobs: list[Job] = []
    uncovered = 0
    for name in sys.stdin.read().splitlines():
        source = Path(name).resolve()
        ways = known.get(source, {})
        if not ways:
            print(f"{name}: error: no Meson target compiles this, so clang-tidy cannot check it")
            uncovered += 1
        jobs += [(source, ways[way]) for way in (["host"] if "host" in ways else ways)]
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        failures = list(pool.map(lambda job: passes(build, job), jobs)).count(False)
    print(f"clang-tidy: {len(jobs)} runs, {failures} with findings, {uncovered} files not covered")
    sys.exit(1 if failures or uncovered or not jobs else 0)


if __name__ == "__main__":
    main()
