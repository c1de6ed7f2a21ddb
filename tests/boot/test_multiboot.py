"""The Multiboot example, started by QEMU alone."""

import os
import subprocess
import unittest
from pathlib import Path

import harness
import tap

KERNEL = Path(os.environ["MEMKIT_BUILD"]) / "examples/multiboot/multiboot.elf"


class Multiboot(unittest.TestCase):
    def test_gets_pages_paging_and_a_heap_from_the_libraries(self):
        for memory in "16M", "3G":
            with self.subTest(memory):
                done = subprocess.run(
                    ["qemu-system-i386", "-kernel", KERNEL, "-m", memory, "-display", "none",
                     "-serial", "stdio", "-nic", "none", "-no-reboot", "-device", "isa-debug-exit"],
                    stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False,
                    timeout=harness.DEADLINE_SECONDS)
                self.assertEqual(done.stdout.splitlines(), [
                    "hello from the heap, through a second mapping", "every page is back"])
                self.assertEqual(done.returncode, 1, "the guest's code 0")

    def test_has_fewer_than_150_lines(self):
        sources = [path for path in (harness.SOURCE / "examples/multiboot").iterdir()
                   if path.suffix in (".c", ".ld")]
        self.assertEqual(len(sources), 3)
        self.assertLess(sum(len(path.read_text().splitlines()) for path in sources), 150)


if __name__ == "__main__":
    tap.main()
