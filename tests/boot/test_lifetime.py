"""However `memkit boot` ends, the terminal is as it was, and no process or file is left."""

import os
import signal
import unittest
from pathlib import Path

import harness
import tap

# The CPU never starts, as if the guest hung. That spares most of these tests a boot.
HUNG = ["--", "-S"]

# nohup and a shell's `&` leave signals ignored, and `memkit boot` would inherit and respect that.
for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM):
    signal.signal(number, signal.SIG_DFL)


def children(machine):
    """The processes that `memkit boot` has started, once QEMU answers."""
    machine.qmp("query-status")
    found = [int(entry.name) for entry in Path("/proc").glob("[0-9]*")
             if process_fields(entry.name)[1] == str(machine.process.pid)]
    assert found
    return found


def process_fields(process_id):
    """The state and the parent. A process that is gone counts as a zombie."""
    try:
        return Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return ["Z", ""]


def have_ended(process_ids):
    return all(process_fields(process_id)[0] == "Z" for process_id in process_ids)


class Pipes(unittest.TestCase):
    def test_a_guest_that_hangs_times_out(self):
        result = harness.memkit("boot", "--timeout", "0.5", *HUNG)
        self.assertEqual(result.status, 3, result)
        self.assertIn("timed out after 0.5 seconds", result.errors)

    def test_a_killed_command_leaves_no_qemu_and_no_file(self):
        directory = harness.scratch_directory(self)
        with harness.Session(*HUNG, prompt=False, cwd=directory,
                             env={**os.environ, "TMPDIR": str(directory)}) as machine:
            started = children(machine)
            machine.process.kill()
            harness.wait_until(lambda: have_ended(started), "QEMU to end")
        self.assertEqual(list(directory.iterdir()), [])

    def test_a_closed_output_ends_it(self):
        with harness.Session(*HUNG, prompt=False) as machine:
            started = children(machine)
            machine.process.stdout.close()
            self.assertEqual(machine.process.wait(harness.DEADLINE_SECONDS), -signal.SIGPIPE)
            self.assertTrue(have_ended(started))

    def test_a_qemu_that_dies_gives_status_3(self):
        with harness.Session(*HUNG, prompt=False) as machine:
            os.kill(children(machine)[0], signal.SIGKILL)
            self.assertEqual(machine.wait(), 3)
            self.assertIn("QEMU was killed", machine.output)


class OnATerminal(unittest.TestCase):
    def test_a_signal_or_a_key_cleans_up_before_the_command_ends(self):
        for cause, status in [(signal.SIGTERM, -signal.SIGTERM), (signal.SIGHUP, -signal.SIGHUP),
                              ("\x03", -signal.SIGINT), ("\x1c", 128 + signal.SIGQUIT)]:
            with self.subTest(cause), harness.Terminal(*HUNG) as terminal:
                started = children(terminal)
                self.assertFalse(terminal.is_restored())
                (terminal.type if isinstance(cause, str) else terminal.process.send_signal)(cause)
                self.assertEqual(terminal.wait(), status)
                self.assertTrue(terminal.is_restored() and have_ended(started))

    def test_even_sigkill_restores_the_terminal_and_removes_gdbs_socket(self):
        with harness.Terminal("--gdb", *HUNG) as terminal:
            started = children(terminal)
            device, = [row for row in terminal.qmp("query-chardev") if row["label"] == "memkit-gdb"]
            path = Path(device["filename"].partition("unix:")[2].partition(",")[0])
            self.assertEqual(path.stat().st_mode & 0o777, 0o600)
            terminal.process.kill()
            harness.wait_until(lambda: have_ended(started), "the children to end")
            self.assertTrue(terminal.is_restored())
            self.assertFalse(path.exists())

    def test_at_the_prompt_ctrl_c_drops_the_line_and_ctrl_d_powers_off(self):
        with harness.Terminal(*harness.u_boot()) as terminal:
            terminal.wait_for("Booting")
            terminal.type("alloc 7\r")  # typed ahead
            terminal.wait_for("%1 = ")
            terminal.wait_for(harness.PROMPT)
            terminal.type("nonsense\x03")
            terminal.wait_for("^C")
            terminal.type("\x04")
            self.assertEqual(terminal.wait(), 0, terminal.output)
            self.assertTrue(terminal.is_restored())
            self.assertNotIn("U-Boot", terminal.output)


if __name__ == "__main__":
    tap.main()
