"""Write the benchmarks' results into the manual, between its marks.

<!-- speed -->…<!-- end -->          the table of experiments/results/speed.json
<!-- speed.focus -->…<!-- end -->    one of its figures
"""

import json
import re
from pathlib import Path

from experiments.support.results import RESULTS, markdown

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_MARKED = re.compile(r"<!-- (?!end)(\w+)(?:\.(\w+))? -->.*?<!-- end -->", re.S)


def with_results(text: str) -> str:
    return _MARKED.sub(_filled, text)


def _filled(marked: re.Match[str]) -> str:
    name, figure = marked.groups()
    results = json.loads((RESULTS / f"{name}.json").read_text("utf-8"))
    if figure:
        return f"<!-- {name}.{figure} -->{results['figures'][figure]}<!-- end -->"
    versions = ", ".join(f"{library} {number}" for library, number in results["versions"].items())
    source = f"Commit {results['commit']}; {results['machine']}; {versions}."
    table = markdown(results["header"], results["rows"])
    return f"<!-- {name} -->\n\n{table}\n\n{source}\n\n<!-- end -->"


def main() -> None:
    for page in PAGES:
        page.write_text(with_results(page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
