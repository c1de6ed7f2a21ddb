"""Prints how many cases passed, failed and were skipped in one of Meson's JSON test logs."""

import json
import re
import sys
from collections import Counter

TAP_CASE = re.compile(r"^(not )?ok\b(.*)$", re.MULTILINE)
OUTCOMES = {"OK": "passed", "EXPECTEDFAIL": "passed", "SKIP": "skipped"}


def count_cases(result: str, output: str) -> Counter[str]:
    """Each TAP line is a case. A program that prints none is one case."""
    cases: Counter[str] = Counter()
    for negation, rest in TAP_CASE.findall(output):
        cases["failed" if negation else "skipped" if "# SKIP" in rest.upper() else "passed"] += 1
    outcome = OUTCOMES.get(result, "failed")
    # A crash or a timeout leaves no "not ok" line behind.
    if not cases or (outcome == "failed" and not cases["failed"]):
        cases[outcome] += 1
    return cases


def main() -> None:
    total: Counter[str] = Counter()
    try:
        with open(sys.argv[1], encoding="utf-8") as log:
            for test in map(json.loads, log):
                total += count_cases(test["result"], test["stdout"])
    except FileNotFoundError:
        pass
    if not total:
        sys.exit("no test ran")
    print(total["passed"], total["failed"], total["skipped"])


if __name__ == "__main__":
    main()
