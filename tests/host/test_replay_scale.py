"""`memkit replay` on five million operations. Quadratic work would never end."""

import json
import os
import resource
import subprocess
import unittest

import tap

BLOCKS = 2_500_000


class Scale(unittest.TestCase):
    def test_millions_of_live_blocks_with_sparse_ids_replay_in_linear_memory(self):
        lines = [f"a {block << 40} 24\n" for block in range(BLOCKS)]
        lines += [f"f {block * 1_000_003 % BLOCKS << 40}\n" for block in range(BLOCKS)]
        command = [os.environ["MEMKIT"], "replay", "--verify", "--json", "--heap", "slub,tlsf", "-"]
        output = subprocess.check_output(command, input="".join(lines), text=True)
        rows = json.loads(output)
        self.assertEqual(
            [(row["operations"], row["failed"], row["peak_requested"]) for row in rows],
            [(2 * BLOCKS, 0, 24 * BLOCKS)] * 2)
        self.assertLess(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, 1 << 20)


if __name__ == "__main__":
    tap.main()
