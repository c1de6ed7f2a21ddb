"""./run, in a checkout of its own, with stand-ins for apt-get, Meson, Ninja and memkit."""

import os
import shutil
import unittest

import harness
import tap

REAL_TOOLS = "sh env dirname readlink grep flock cat rm mkdir"

# Each stand-in reads its input to the end and prints, as the real one may.
NOISY = 'echo "{name} $*" >>"$LOG"; cat; echo noise'


class Run(unittest.TestCase):
    def setUp(self):
        self.directory = harness.scratch_directory(self)
        self.checkout = self.directory / "a checkout"
        self.tools = self.directory / "bin"
        self.log = self.directory / "log"
        (self.checkout / "build/host/memkit").mkdir(parents=True)
        self.tools.mkdir()
        shutil.copy(harness.SOURCE / "run", self.checkout)
        for name in REAL_TOOLS.split():
            (self.tools / name).symlink_to(shutil.which(name))
        for name in "apt-get", "meson", "ninja", "python3":
            harness.write_script(self.tools / name, NOISY.format(name=name))
        harness.write_script(self.tools / "id", "echo 0")
        harness.write_script(self.checkout / "build/host/memkit/memkit",
                             'printf "%s|" "$PWD" "$@"; cat; exit 1')

    def run_script(self, *arguments):
        self.log.write_text("")
        result = harness.memkit(*arguments, program=self.checkout / "run", cwd=self.directory,
                                stdin=b"piped", env={"PATH": str(self.tools), "LOG": str(self.log)})
        return result, self.log.read_text()

    def test_boots_from_the_callers_directory_with_its_input_arguments_and_status(self):
        result, log = self.run_script("-c", "a; b")
        self.assertEqual((result.status, result.output),
                         (1, f"{os.path.realpath(self.directory)}|boot|-c|a; b|piped"))
        self.assertRegex(log, r"apt-get .* install .* mtools qemu-system-x86")
        self.assertNotRegex(log, r"install.* (meson|clang|valgrind)\b")
        self.assertIn("meson setup -Dtests=disabled", log)

    def test_testing_afterwards_brings_the_tests_back(self):
        self.run_script()
        (self.checkout / "build/build.ninja").touch()
        _, log = self.run_script("test", "--suite", "unit")
        self.assertRegex(log, r"(?s)install .* clang .*--reconfigure -Dtests=auto.*"
                              r"meson test .* --suite unit\n")
        self.assertNotIn("valgrind", log)

    def test_bench_gets_its_peers_and_its_arguments(self):
        _, log = self.run_script("bench", "--quick")
        self.assertRegex(log, r"(?s)install .* valgrind.*bench.py --build-dir .*/build --quick\n")

    def test_apt_is_not_used_when_nothing_is_missing(self):
        script = self.checkout / "run"
        script.write_text(script.read_text().replace(
            "\ndisplay_packages=", "\nboot_packages='meson program meson'\ndisplay_packages="))
        result, log = self.run_script()
        self.assertEqual(result.status, 1, result)
        self.assertNotIn("apt-get", log)

    def test_another_user_goes_through_sudo(self):
        harness.write_script(self.tools / "id", "echo 1000")
        self.assertIn("run this as root first", self.run_script()[0].errors)
        harness.write_script(self.tools / "sudo", NOISY.format(name="sudo"))
        self.assertRegex(self.run_script()[1], r"\Asudo .*apt-get")

    def test_another_system_is_told_what_to_install(self):
        (self.tools / "apt-get").unlink()
        result, log = self.run_script()
        self.assertEqual((result.status, result.output, log), (2, "", ""))
        self.assertIn("qemu-system-x86", result.errors)

    def test_a_failed_build_shows_its_output_and_boots_nothing(self):
        harness.write_script(self.tools / "ninja", "echo the cause; exit 1")
        result, _ = self.run_script()
        self.assertEqual((result.status, result.output), (2, ""))
        self.assertIn("the cause", result.errors)


if __name__ == "__main__":
    tap.main()
