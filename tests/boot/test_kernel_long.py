"""The kernel on larger and stranger machines, and under longer runs."""

import re
import unittest

import harness
import tap

GIBIBYTE = 1024 * 1024  # in meminfo's kB


class Machines(unittest.TestCase):
    def exercise(self, commands, *arguments):
        """The commands must succeed, and leave every allocator as it was."""
        result = harness.run(f"reap; meminfo; {commands}; selftest; check; reap; meminfo",
                             *arguments)
        self.assertEqual(result.status, 0, result)
        before, after = harness.kilobytes(result.output, "MemFree")
        self.assertEqual(before, after)
        return result

    def test_every_page_of_512m_can_be_written(self):
        self.exercise("selftest memory")

    def test_high_memory_of_i386_can_be_written(self):
        result = self.exercise("selftest memory", "--arch", "i386", "--mem", "1700M", "--cpus", 2)
        self.assertGreater(harness.kilobytes(result.output, "HighTotal")[0], 0)

    def test_32bit_paging_leaves_memory_above_4g_alone(self):
        result = self.exercise("memmap", "--arch", "i386", "--mem", "6G")
        self.assertLess(harness.kilobytes(result.output, "MemTotal")[0], 4 * GIBIBYTE)
        self.assertRegex(result.reply("memmap"), r"0x0*100000000 .* unreachable")

    def test_64g_are_managed(self):
        result = self.exercise("alloc pages 262144; free all; stress", "--mem", "64G")
        self.assertGreater(harness.kilobytes(result.output, "MemTotal")[0], 63.9 * GIBIBYTE)

    def test_long_stress_with_five_levels(self):
        self.exercise("stress 2000000", "--cpus", 4, "--paging", "5level", "--layout", "identity")

    def test_long_stress_under_guard_with_pae(self):
        self.exercise("stress 500000", "--cpus", 4, "--arch", "i386", "--paging", "pae", "--guard")

    def test_sixteen_cpus(self):
        result = self.exercise("stress", "--cpus", 16, "--pmm", "firstfit")
        self.assertIn(" on 16 CPUs", result.reply("stress"))

    def test_stress_on_several_cpus_survives_running_out_of_memory(self):
        for guard in [], ["--guard"]:
            with harness.Session("--mem", "64M", "--cpus", 4, *guard) as shell:
                before, = harness.kilobytes(shell.command("reap; meminfo"), "MemFree")
                shell.command("alloc pages 256")
                for order in range(13, -1, -1):
                    while "error" not in shell.command(f"alloc pages {1 << order}"):
                        pass
                reply = shell.command("free %1; stress 10000; check")
                self.assertNotIn("error", reply)
                self.assertGreater(int(re.search(r"(\d+) refused", reply)[1]), 0)
                after, = harness.kilobytes(shell.command("free all; reap; meminfo"), "MemFree")
                self.assertEqual(before, after)


class InstructionCounts(unittest.TestCase):
    def test_i386_keeps_to_the_same_limits(self):
        output = harness.run("bench", "--arch", "i386", "--icount").output
        for name, limit in ("slub 64", 50), ("buddy 4096", 60):
            count = int(re.search(rf"^{name}: (\d+) instructions per pair$", output, re.M)[1])
            self.assertTrue(20 <= count <= limit, output)


class Endings(unittest.TestCase):
    def test_idle_cpus_halt_and_an_nmi_is_a_panic(self):
        with harness.Session("--cpus", 2) as shell:
            harness.wait_until(lambda: shell.monitor("info registers -a").count("HLT=1") == 2,
                               "both CPUs to halt")
            shell.monitor("nmi")
            self.assertEqual(shell.wait(), 3)
            self.assertEqual(shell.output.count("panic: non-maskable interrupt"), 1)

    def test_page_fault_is_decoded_on_i386(self):
        result = harness.run("selftest panic-fault", "--arch", "i386")
        self.assertIn("panic: page fault at 0xfe000000: write to a read-only page", result.output)
        self.assertEqual(result.status, 3)


if __name__ == "__main__":
    tap.main()
