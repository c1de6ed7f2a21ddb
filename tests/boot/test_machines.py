"""The least and the most memory, many CPUs, the most files, and a guest that resets."""

import unittest

import harness
import tap


class Machines(unittest.TestCase):
    def test_the_smallest_and_the_largest_machines_boot(self):
        for architecture, mebibytes, cpus in [("x86_64", 64, 1), ("x86_64", 512 << 10, 16),
                                              ("i386", 64, 1), ("i386", 2815, 8),
                                              ("i386", 32 << 10, 16)]:
            with self.subTest(architecture=architecture, mebibytes=mebibytes):
                paging = ["--paging", "pae"] if architecture == "i386" else []
                result = harness.run("meminfo; check", "--arch", architecture, *paging,
                                     "--mem", f"{mebibytes}M", "--cpus", cpus)
                self.assertEqual(result.status, 0, result)
                self.assertIn(f" {cpus} CPU", result.output)
                self.assertGreater(harness.kilobytes(result.output, "MemTotal")[0],
                                   mebibytes * 1024 * 0.7)

    def test_the_most_files_and_a_large_one_arrive(self):
        directory = harness.scratch_directory(self)
        options = []
        for number in range(256):
            with open(directory / f"file-{number}", "wb") as file:
                file.truncate(number or 400 << 20)
            options += ["--file", file.name]
        listing = harness.run("ls", "--mem", "1G", *options).reply("ls")
        self.assertEqual(listing.count(" file-"), 256)
        self.assertIn(f"{400 << 20}  file-0\n", listing)

    def test_a_reset_gives_status_3(self):
        with harness.Session() as shell:
            shell.monitor("o /b 0xcf9 6")  # the chipset's reset register
            self.assertEqual(shell.wait(), 3)
            self.assertIn("reset itself", shell.output)


if __name__ == "__main__":
    tap.main()
