"""kshell on a terminal, and on the keyboard and the screen."""

import re
import unittest

import harness
import screen
import tap
from harness import PROMPT

UP, LEFT, CONTROL_C, CONTROL_D = "\033[A", "\033[D", "\003", "\004"


class OnTerminal(unittest.TestCase):
    """The machine has neither a screen nor a keyboard."""

    @classmethod
    def setUpClass(cls):
        cls.terminal = harness.Terminal("--", "-vga", "none", "-machine", "i8042=off")
        cls.addClassCleanup(cls.terminal.close)
        cls.terminal.wait_for(PROMPT)

    def enter(self, keys):
        """What the line printed, after its echo."""
        self.terminal.type(keys + "\r")
        self.terminal.wait_for("\n")
        return self.terminal.wait_for(PROMPT)

    def test_editing(self):
        self.assertIn("  123 bytes", self.enter(f"lloc 13x\177{LEFT}2\001a"))

    def test_history(self):
        self.enter("alloc 41")
        self.enter("ls")
        self.assertIn("  415 bytes", self.enter(f"{UP}{UP}5"))

    def test_completion(self):
        self.assertIn("MemTotal", self.enter("memi\t"))
        self.assertIn("from tlsf", self.enter("alloc 8 tl\t"))
        self.enter("cache cr\twidget 24")
        self.assertIn("from cache widget", self.enter("cache a\tw\t"))
        self.terminal.type("mem\t")
        self.assertIn("meminfo  memmap", self.terminal.wait_for(PROMPT + "mem"))
        self.assertIn("kernel image", self.enter("m\t"))

    def test_control_c_drops_a_line(self):
        self.terminal.type("exit" + CONTROL_C)
        self.terminal.wait_for("exit^C")
        self.terminal.wait_for(PROMPT)
        self.assertIn("tour", self.enter("ls"))

    def test_control_c_stops_a_long_command_and_its_line(self):
        self.terminal.type("ls; stress 2000000000; meminfo\r")
        self.terminal.wait_for("tour")
        self.terminal.type(CONTROL_C)
        reply = self.terminal.wait_for(PROMPT)
        self.assertIn("error: interrupted", reply)
        self.assertNotIn("MemTotal", reply)
        self.assertIn("ok: ", self.enter("check"))

    def test_the_tour_waits_for_a_key(self):
        self.terminal.type("run tour\r")
        self.assertNotIn("2. Pages", self.terminal.wait_for("press a key"))
        self.terminal.type(" ")
        self.assertIn("2. Pages", self.terminal.wait_for("press a key"))
        self.terminal.type(CONTROL_C)
        self.terminal.wait_for("interrupted")
        self.terminal.wait_for(PROMPT)

    def test_pictures_have_colour(self):
        self.assertIn("\033[32m...", self.enter("pages"))

    def test_pasted_commands_all_run_once_and_in_order(self):
        sizes = list(range(1001, 1021))
        for ending in "\r", "\n", "\r\n":
            self.terminal.type("".join(f"alloc {size} #".ljust(40, "x") + ending for size in sizes))
            replies = [self.terminal.wait_for(PROMPT) for _ in sizes]
            self.assertEqual([re.findall(r"  (\d+) bytes", reply) for reply in replies],
                             [[str(size)] for size in sizes])

    def test_a_line_past_a_limit_runs_nothing_and_the_next_works(self):
        for line, cause in ("ls; ls" + " x" * 32, "too many words"), ("ls".ljust(1025), "too long"):
            reply = self.enter(line)
            self.assertIn(cause, reply)
            self.assertNotIn("tour", reply)
            self.assertIn("tour", self.enter("ls".ljust(1024)))

    def test_when_all_is_done_control_d_ends_the_session(self):
        """Tests run in the order of their names, and this one's is the last."""
        self.enter("no-such-command")
        self.terminal.type(CONTROL_D)
        self.assertEqual(self.terminal.wait(), 1)


KEY_NAMES = {" ": "spc", "\n": "ret", "\t": "tab", "%": "shift-5", "+": "shift-equal",
             "-": "minus", ";": "semicolon"}


def press(machine, *names):
    for name in names:
        keys = [{"type": "qcode", "data": key} for key in name.split("-")]
        machine.qmp("send-key", {"keys": keys, "hold-time": 1})


def type_text(machine, text):
    press(machine, *(KEY_NAMES.get(key, f"shift-{key.lower()}" if key.isupper() else key)
                     for key in text))


def wait_for_screen(machine, pattern):
    return harness.wait_until(lambda: re.search(pattern, screen.read_text(machine)), pattern).string


class OnKeyboardAndScreen(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.shell = harness.Session()
        cls.addClassCleanup(cls.shell.close)

    def test_a_typed_command_shows_on_the_screen_as_on_the_serial_line(self):
        type_text(self.shell, "alloc 2K tl\t\n")
        printed = self.shell.wait_for(PROMPT).splitlines()[-1]
        self.assertIn("2048 bytes", printed)
        text = wait_for_screen(self.shell, re.escape(f"{PROMPT}alloc 2K tlsf\n{printed}\n"))
        self.assertTrue(text.startswith(self.shell.banner), text)
        self.assertNotIn(screen.UNREADABLE, text)

    def test_arrows_control_and_caps_lock(self):
        type_text(self.shell, "alloc 13\n")
        self.shell.wait_for(PROMPT)
        press(self.shell, "up", "left", "2", "ctrl-e", "caps_lock", "k", "caps_lock", "ret")
        self.assertIn(f"  {123 * 1024} bytes", self.shell.wait_for(PROMPT))
        press(self.shell, "x", "backspace", "y", "ctrl-c")
        self.shell.wait_for(PROMPT)
        wait_for_screen(self.shell, r"> alloc 123K\n.*\nkshell> y\^C\nkshell>$")

    def test_the_screen_scrolls(self):
        lines = self.shell.command("help; help").splitlines()
        text = wait_for_screen(self.shell, re.escape("\n".join(lines[-20:])) + "\nkshell>$")
        self.assertNotIn(self.shell.banner, text)

    def test_the_font_is_neither_mirrored_nor_upside_down(self):
        rows = [row for glyph, character in screen.read_font().items() if character == "L"
                for row in glyph if row]
        self.assertGreaterEqual(rows[0], 0x40)
        self.assertEqual(rows[0] & 0x0F, 0)
        self.assertGreater(rows[-1] & 0x0F, 0)


class WithoutSerialPort(unittest.TestCase):
    def test_the_keyboard_and_the_screen_are_enough(self):
        """The port is moved to where the kernel does not look."""
        with harness.Session("--arch", "i386", "--", "-global", "isa-serial.iobase=0x2e8",
                             prompt=False) as shell:
            wait_for_screen(shell, "^memkit .*i386.*\nkshell>$")
            type_text(shell, "alloc 77\n")
            wait_for_screen(shell, "\n%1 = 0x[0-9a-f]+  77 bytes")
            press(shell, "ctrl-d")
            self.assertEqual(shell.wait(), 0)
            self.assertNotIn("77 bytes", shell.output)


if __name__ == "__main__":
    tap.main()
