"""tlsf's bounds on space and on instructions. Neither depends on the machine's load."""

import lzma
import os
import pathlib
import statistics
import subprocess
import tempfile
import unittest

import tap

TRACES = pathlib.Path(__file__).resolve().parents[3] / "traces"
SKIPPED = 77


class Bounds(unittest.TestCase):
    def figures(self, program, *arguments):
        done = subprocess.run([os.environ[program], *arguments], capture_output=True, text=True)
        if done.returncode == SKIPPED:
            self.skipTest(done.stderr.strip())
        self.assertEqual(done.returncode, 0, done.stderr)
        return [float(line.split("\t")[2]) for line in done.stdout.splitlines()]

    def test_tlsf_needs_at_most_115_percent_of_the_peak_on_the_linux_traces(self):
        with tempfile.TemporaryDirectory() as folder:
            paths = [pathlib.Path(folder, f"linux-{name}.trace")
                     for name in ("boot", "files", "fork", "net")]
            for path in paths:
                path.write_bytes(lzma.decompress((TRACES / f"{path.name}.xz").read_bytes()))
            ratios = self.figures("BENCH_BUFFER", "tlsf", *paths)
        self.assertEqual(len(ratios), len(paths))
        self.assertGreater(min(ratios), 1)
        self.assertLessEqual(statistics.geometric_mean(ratios), 1.15)

    def test_the_worst_tlsf_operation_does_not_grow_with_the_heap(self):
        small_alloc, small_free, large_alloc, large_free = self.figures("BENCH_WORST", "tlsf")
        self.assertLessEqual(large_alloc, small_alloc)
        self.assertLessEqual(large_free, small_free)

    def test_the_count_sees_first_fit_grow(self):
        small_alloc, _, large_alloc, _ = self.figures("BENCH_WORST", "firstfit", "60")
        self.assertGreater(large_alloc, small_alloc)


if __name__ == "__main__":
    tap.main()
