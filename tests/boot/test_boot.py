"""The main job under OVMF: scripts, piped input, files and the exit status."""

import re
import unittest

import harness
import tap

TRACE_FILES = ["--file", harness.TRACES / "linux-boot.trace.xz",
               "--file", harness.TRACES / "linux-boot-pages.trace.xz"]


def expected_operations(trace):
    header, *rows = [line.split("\t")
                     for line in (harness.TRACES / "EXPECTED.tsv").read_text().splitlines()]
    return next(row[header.index("operations")] for row in rows if row[0] == trace)


class Script(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.result = harness.run(
            "alloc 100; alloc pages 4; pte %1; meminfo; free %1; free %2; check; "
            "reap; meminfo; replay linux-boot.trace; replay linux-boot-pages.trace; "
            "reap; meminfo; check # a comment; alloc 0", *TRACE_FILES)

    def test_succeeds_with_plain_output_and_none_of_the_firmwares(self):
        self.assertEqual((self.result.status, self.result.errors), (0, ""), self.result)
        self.assertTrue(self.result.output.startswith("memkit "), self.result)
        self.assertRegex(self.result.output, r"\A[ -~\n]*\n\Z")

    def test_prints_the_lines_that_scripts_rely_on(self):
        block = re.match(r"%1 = (0x[0-9a-f]+) ", self.result.reply("alloc 100"))
        self.assertRegex(self.result.reply("alloc pages 4"), r"\A%2 = 0x[0-9a-f]+000 ")
        self.assertRegex(self.result.reply("pte %1"),
                         r"\APML4\[256\]  0x[0-9a-f]{16} .*\nPDPT\[  0\]  0x[0-9a-f]{16} "
                         rf"(.*\n)+{block[1]} -> 0x[1-9a-f][0-9a-f]* (4K|2M) rw- kernel\n\Z")
        self.assertGreaterEqual(harness.kilobytes(self.result.output, "MemTotal")[0], 490 * 1024)

    def test_replays_both_linux_traces_and_gets_every_page_back(self):
        for trace in "linux-boot.trace", "linux-boot-pages.trace":
            self.assertIn(f": {expected_operations(trace + '.xz')} operations, 0 failed",
                          self.result.reply(f"replay {trace}"))
        _, before, after = harness.kilobytes(self.result.output, "MemFree")
        self.assertEqual(before, after)


class Mistakes(unittest.TestCase):
    def test_each_gives_an_error_and_the_rest_still_run(self):
        mistakes = ["free %1", "aloc 1", "alloc 1x", "free %99", "pte 0xg", "alloc 1G",
                    "alloc pages 1000000"]
        result = harness.run("; ".join(["alloc 100", "free %1", "reap", "meminfo", *mistakes,
                                        "alloc " + "1" * 2000, "reap", "meminfo", "check"]))
        self.assertEqual(result.status, 1, result)
        for command in mistakes:
            self.assertRegex(result.replies(command)[-1], r"\Aerror: ")
        self.assertRegex(result.replies("free %1")[1], r"double free of 0x\w+ \(slub\)")
        before, after = harness.kilobytes(result.output, "MemFree")
        self.assertEqual(before, after)
        self.assertNotIn("error", result.reply("check"))

    def test_a_panic_gives_status_3(self):
        result = harness.run("selftest panic-fault; meminfo", *harness.u_boot())
        self.assertEqual(result.status, 3, result)
        self.assertNotIn("MemFree", result.output)


class Input(unittest.TestCase):
    def test_piped_lines_run_in_order_and_any_file_name_survives(self):
        directory = harness.scratch_directory(self)
        names = ["a, b.txt", "Case", "case", 'q"uo*te?:', " #ü. ", "-" + "n" * 254]
        files = []
        for size, name in enumerate(names):
            (directory / name).write_bytes(b"#" * size)
            files += ["--file", directory / name]
        lines = b"ls\r\nalloc\t1\ralloc 2\n\x04\x03\n" + b"x" * 200_000 + b"\n\nalloc 3"
        result = harness.memkit("boot", *files, stdin=lines)
        self.assertEqual(result.status, 1, result)
        typed = [command[:8] for command, _ in result.transcript()]
        self.assertEqual(typed, ["ls", "alloc 1", "alloc 2", "??", "x" * 8, "", "alloc 3", ""])
        self.assertEqual(len(re.findall("^error: ", result.output, re.M)), 2)
        for size, name in enumerate(names):
            self.assertIn(f" {size}  {name}\n", result.reply("ls"))

    def test_piped_utf_16_is_read_as_it_arrives(self):
        saved = "\ufeffalloc 1\r\nalloc 2\r\n".encode("utf-16-le")
        with harness.Session(*harness.u_boot()) as shell:
            # The first part ends between CR and LF, and the second within a character.
            shell.process.stdin.write(saved[:18])
            shell.wait_for("%1 = ")
            shell.process.stdin.write(saved[18:23])
            shell.wait_for(harness.PROMPT)
            shell.process.stdin.write(saved[23:])
            self.assertEqual(shell.wait_for("\n"), "alloc 2")
            self.assertEqual(shell.finish(), 0)

    def test_scripts_and_settings_saved_on_windows_work(self):
        directory = harness.scratch_directory(self)
        (directory / "script").write_text("\r\nalloc 1\r\nalloc 2", encoding="utf-16")
        (directory / "conf").write_text("HEAP = TLSF\r\n\r\nPMM = Buddy", encoding="utf-16")
        result = harness.memkit("boot", *harness.u_boot(), "--config", directory / "conf",
                                "--pmm", "firstfit", "--script", directory / "script",
                                "-c", "alloc 3")
        self.assertEqual(result.status, 0, result)
        self.assertIn("firstfit", result.output.splitlines()[0])
        self.assertEqual(re.findall(r"(\d) bytes? .* from tlsf", result.output), ["1", "2", "3"])


if __name__ == "__main__":
    tap.main()
