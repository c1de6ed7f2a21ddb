"""Runs a file's unittest cases and reports them in TAP, so that Meson counts each one.

    class Replay(unittest.TestCase):
        def test_refuses_an_unknown_id(self): ...

    if __name__ == "__main__":
        tap.main()

Arguments, if there are any, pick the cases whose names contain one of them. Paths reach a test
through its environment: start from `python_test_env` in Meson.
"""

import os
import sys
import traceback
import unittest


class TapResult(unittest.TestResult):
    """Prints a line for each case, for each failed subtest and for each failed fixture."""

    def __init__(self):
        super().__init__()
        self.count = 0

    def report(self, passed, test, directive="", error=None):
        self.count += 1
        name = " ".join(test.id().replace("__main__.", "").replace("#", "").split())
        print(f"{'ok' if passed else 'not ok'} {self.count} - {name}{directive}")
        if error:
            for line in "".join(traceback.format_exception(*error)).splitlines():
                print(f"# {line}")
        sys.stdout.flush()

    def addSuccess(self, test):
        self.report(True, test)

    def addSkip(self, test, reason):
        self.report(True, test, f" # SKIP {reason}")

    def addError(self, test, err):
        super().addError(test, err)
        self.report(False, test, error=err)

    addFailure = addError

    def addSubTest(self, test, subtest, err):
        if err:
            self.addError(subtest, err)


def open_terminal():
    """Both ends of a new pseudo-terminal. Skips where there is none, as in a bare chroot."""
    try:
        return os.openpty()
    except OSError as error:
        raise unittest.SkipTest(f"no pseudo-terminal; is /dev/pts mounted? ({error})") from error


def main():
    loader = unittest.TestLoader()
    loader.testNamePatterns = [f"*{part}*" for part in sys.argv[1:]] or None
    result = TapResult()
    loader.loadTestsFromModule(sys.modules["__main__"]).run(result)
    if result.count == 0:
        print("Bail out! no test matches")
        sys.exit(1)
    print(f"1..{result.count}")
    sys.exit(0 if result.wasSuccessful() else 1)
