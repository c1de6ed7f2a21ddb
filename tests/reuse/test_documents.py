"""The C code in the manual comes from examples/, which the tests build and run."""

import re
import unittest

import tap
from project import LIBRARIES, SOURCE, for_each

C_BLOCK = re.compile(r"^ *```c\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
ELLIPSES = ("...", "/* ... */")
PAGES = {
    str(path.relative_to(SOURCE)): path
    for pattern in ("*.md", "docs/*.md", "lib*/*.md", "examples/**/*.md")
    for path in sorted(SOURCE.glob(pattern))
}


def lines_of(code):
    lines = (" ".join(line.split()) for line in code.splitlines())
    return [line for line in lines if line and line not in ELLIPSES]


def first_stray_line(block, example):
    """The index of the first line that the example does not have in that order, or the length."""
    rest = iter(example)
    return next((index for index, line in enumerate(block) if line not in rest), len(block))


def stray_lines(text):
    """For each C block that is not an extract of one example, the line where it departs."""
    examples = [lines_of(path.read_text()) for path in SOURCE.glob("examples/**/*.[ch]")]
    strays = []
    for block in map(lines_of, C_BLOCK.findall(text)):
        matched = max(first_stray_line(block, example) for example in examples)
        strays += block[matched:matched + 1]
    return strays


class Documents(unittest.TestCase):
    @for_each({name: path for name, path in PAGES.items() if C_BLOCK.search(path.read_text())})
    def show_only_code_from_the_examples(self, page):
        self.assertEqual(stray_lines(page.read_text()), [])

    @for_each(LIBRARIES)
    def show_code_in_the_readme(self, library):
        self.assertRegex((SOURCE / f"lib{library}/README.md").read_text(), C_BLOCK)

    def test_an_altered_line_is_noticed(self):
        self.assertEqual(stray_lines("```c\nint main(void)\n{\n  mk_absent();\n}\n```\n"),
                         ["mk_absent();"])


if __name__ == "__main__":
    tap.main()
