"""The real loader: under a second firmware, and on bad input."""

import struct
import unittest

import harness
import tap

KERNEL = harness.BUILD / "kshell/kshell-x86_64.elf"


@unittest.skipUnless(harness.u_boot(), "u-boot-qemu is not installed")
class UBoot(unittest.TestCase):
    def test_both_loaders_boot_a_kernel_that_can_use_all_memory(self):
        for architecture in "x86_64", "i386":
            with self.subTest(architecture):
                result = harness.run("selftest memory; replay linux-net.trace; check",
                                     "--arch", architecture, "--mem", "128M",
                                     "--file", harness.TRACES / "linux-net.trace.xz",
                                     *harness.u_boot(architecture))
                self.assertEqual(result.status, 0, result)
                self.assertIn(" 0 failed", result.reply("replay linux-net.trace"))


class BadInput(unittest.TestCase):
    """Mostly under U-Boot, which reaches the loader sooner."""

    def refused(self, option, contents, cause, options=None):
        path = harness.scratch_directory(self) / "input"
        path.write_bytes(contents)
        result = harness.run("help", option, path, *(options or harness.u_boot()))
        self.assertEqual((result.status, result.output), (2, ""), result)
        self.assertIn("the loader failed: " + cause.format(path=path), result.errors)

    def test_a_truncated_kernel(self):
        self.refused("--kernel", KERNEL.read_bytes()[:-1], "{path}: truncated")

    def test_a_kernel_for_the_other_architecture(self):
        self.refused("--kernel", KERNEL.read_bytes(), "{path}: wrong architecture",
                     ["--arch", "i386"])

    def test_overlapping_segments(self):
        kernel = bytearray(KERNEL.read_bytes())
        first_header, = struct.unpack_from("<Q", kernel, 32)
        struct.pack_into("<Q", kernel, first_header + 56 + 16, 0)  # the second segment's address
        self.refused("--kernel", kernel, "{path}: overlapping segments")

    def test_a_missing_kernel(self):
        self.refused("--config", b"kernel = gone.elf", "gone.elf: no such file")

    def test_a_missing_file(self):
        self.refused("--config", b"file = files/gone.txt", "files/gone.txt: no such file")

    def test_a_bad_line(self):
        self.refused("--config", b"\r\nheap = slab\r\n", "memkit.conf:2: no heap 'slab'")

    def test_too_little_memory(self):
        self.refused("--file", bytes(40 << 20), "{path}: too little memory", ["--mem", "64M"])


if __name__ == "__main__":
    tap.main()
