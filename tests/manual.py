"""Runs the examples in the docs. `python -m tests.manual [PAGE...]` writes what they print into the pages.

An example is a fenced block of `sh` or `python`. If the next block is `text`, that is what it prints. A page's examples
in one language run in one process, so a later one may use what an earlier one set.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from tests.processes import environment, serving

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(?P<language>\w+)\n(?P<text>.*?)^```", re.DOTALL | re.MULTILINE)

_ADDRESS = "http://127.0.0.1:8000"
_BREAK = "---- the next example ----"
_NUMBER = re.compile(r"(-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?)")
_OF_ANOTHER_CPU = Decimal("1e-4")  # relative. Its last bits differ, and a calibration magnifies that
_FIGURES_OF_THE_DAY = re.compile(r"\b[0-9a-f]{32}\b|[\d.e-]+ m?s\b")  # a job's id, and a time taken


class Example(NamedTuple):
    language: str
    code: str
    output: re.Match | None

    @property
    def shown(self):
        return self.output and self.output["text"]


def examples(page):
    fences = list(FENCE.finditer(page.read_text()))
    return [
        Example(fence["language"], fence["text"], later if later and later["language"] == "text" else None)
        for fence, later in zip(fences, [*fences[1:], None], strict=False)
        if fence["language"] in ("sh", "python")
    ]


def _printed(command):
    """Runs it in an empty folder beside `examples`, so that it may write files."""
    settings = environment() | {"no_proxy": "127.0.0.1", "UV_NO_SYNC": "1", "COLUMNS": "120"}
    settings["PATH"] = f"{Path(sys.executable).parent}:{settings['PATH']}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "examples").symlink_to(ROOT / "examples")
        return subprocess.check_output(command, cwd=folder, env=settings, text=True)


def shell(script, address):
    in_checkout = f'make() {{ command make -C {shlex.quote(str(ROOT))} "$@"; }}\n'
    return _printed(["bash", "-e", "-o", "pipefail", "-c", in_checkout + script.replace(_ADDRESS, address)])


def run(page, address):
    """Yields each of a page's examples, with what it prints against the service at this address."""
    in_shell, in_python = ([each for each in examples(page) if each.language == name] for name in ("sh", "python"))
    if in_shell:
        printed = shell(f"echo '{_BREAK}'\n".join(each.code for each in in_shell), address)
        yield from zip(in_shell, printed.replace(address, _ADDRESS).split(f"{_BREAK}\n"), strict=True)
    if in_python:
        script = f"print('{_BREAK}')\n".join(each.code for each in in_python).replace(_ADDRESS, address)
        yield from zip(in_python, _printed([sys.executable, "-c", script]).split(f"{_BREAK}\n"), strict=True)


def _is_near(printed, shown):
    ours, theirs = (Decimal(each.replace(",", "")) for each in (printed, shown))
    last_digit = theirs.as_tuple().exponent
    return abs(ours - theirs) <= max(Decimal(1).scaleb(last_digit) * (last_digit < 0), _OF_ANOTHER_CPU * abs(theirs))


def agree(printed, shown):
    """Whether the words are the same, and each number is but for its last decimal."""
    ours, theirs = (_NUMBER.split(_FIGURES_OF_THE_DAY.sub("", text)) for text in (printed, shown))
    words = [[re.sub(r"[\s─]", "", word) for word in parts[::2]] for parts in (ours, theirs)]
    return words[0] == words[1] and all(map(_is_near, ours[1::2], theirs[1::2]))


def rewrite(page, address):
    text = page.read_text()
    stale = [(each.output, printed) for each, printed in run(page, address) if each.output]
    for output, printed in sorted(stale, key=lambda pair: -pair[0].start()):
        if not agree(printed, output["text"]):
            lines = "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
            text = text[: output.start("text")] + lines + text[output.end("text") :]
    page.write_text(text)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as data, serving(data) as service:
        for each_page in [Path(name) for name in sys.argv[1:]] or PAGES[1:]:
            rewrite(each_page, str(service.http.base_url))
