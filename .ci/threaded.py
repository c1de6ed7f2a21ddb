"""Prints the names of a build directory's unit and model tests whose sources start threads."""

import json
import re
import sys
from pathlib import Path

STARTS_A_THREAD = re.compile(r"\b(pthread|thrd)_create\b")


def main() -> None:
    info = Path(sys.argv[1], "meson-info")
    threaded_programs = {
        target["filename"][0]
        for target in json.loads((info / "intro-targets.json").read_text())
        for group in target["target_sources"]
        for source in group.get("sources", [])
        if source.endswith(".c") and STARTS_A_THREAD.search(Path(source).read_text())
    }
    names = [
        test["name"]
        for test in json.loads((info / "intro-tests.json").read_text())
        if test["cmd"][0] in threaded_programs
        and {"memkit:unit", "memkit:model"} & set(test["suite"])
    ]
    if not names:
        sys.exit("no test starts a thread")
    print(*names)


if __name__ == "__main__":
    main()
