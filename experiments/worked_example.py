"""Run the commands of docs/design.md as it has them, and keep the lines that it quotes."""

import io
import re
import shlex
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

from experiments.manual import ROOT
from experiments.support.harness import run_command
from experiments.support.results import quote

_QUOTED = {
    "solve": ("required", "yield", "focus", "if saturated", "outside zone", "with errors"),
    "simulate": ("target",),
}


def written_out() -> tuple[str, list[list[str]]]:
    """Return the page's YAML, and the words of each of its commands."""
    page = (ROOT / "docs/design.md").read_text("utf-8").replace("\\\n", "")
    (scene,) = re.findall(r"```yaml\n(.*?)```", page, re.S)
    return scene, list(map(shlex.split, re.findall(r"^    nfunroll (.*)", page, re.M)))


def excerpt(printed: str, labels: tuple[str, ...]) -> str:
    """Return a summary's entries that have those labels, as a block of Markdown."""
    summary = "".join(re.findall(r"^  (.*\n)", printed, re.M))  # whose lines are indented
    entries = re.findall(r"^\S.*\n(?: .*\n)*", summary, re.M)
    return "\n\n```\n" + "".join(e for e in entries if e.startswith(labels)) + "```\n\n"


def main() -> None:
    (scene, commands), figures = written_out(), {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("parking.yaml").write_text(scene, "utf-8")
        for words in commands:
            with redirect_stdout(io.StringIO()) as printed:
                run_command(words)
            print(printed.getvalue())
            if labels := _QUOTED.get(words[0]):
                figures[words[0]] = excerpt(printed.getvalue(), labels)
    quote("example", figures)


if __name__ == "__main__":
    main()
