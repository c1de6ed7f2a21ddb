"""A program that calls everything but check, walk and stats is linked without their code."""

import re
import unittest

import tap
from project import LIBRARIES, archive, exported_names, for_each, public_names, run, scratch

INSPECTS = re.compile(r"_(check|walk|stats)(_|$)")
# The common heap interface is a table of every function, so using it keeps them all.
COMMON_INTERFACE = re.compile(r"_(design|heap)$")


class Linker(unittest.TestCase):
    @for_each(LIBRARIES)
    def drops_check_walk_and_stats(self, library):
        names = public_names(library)
        inspecting = set(filter(INSPECTS.search, names))
        used = {name for name in names - inspecting if not COMMON_INTERFACE.search(name)}
        self.assertTrue(inspecting and used)
        linked = scratch(self.addCleanup) / "linked"
        run("ld", "--gc-sections", "--unresolved-symbols=ignore-all", f"--entry={min(used)}",
            *(f"--undefined={name}" for name in used), archive(library), "-o", linked)
        self.assertSetEqual(exported_names(linked) & names, used)


if __name__ == "__main__":
    tap.main()
