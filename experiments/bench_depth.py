"""What are learned layers worth? The evaluations that each solver needs to match them."""

from collections.abc import Iterator
from typing import Any

import nfunroll as nf
from experiments.support.measuring import options
from experiments.support.results import publish

# For each family: the `rho_gamma` networks that were trained on it.
_TRAINED = {"focus": ["rho_gamma_focus", "rho_gamma"], "paper": ["rho_gamma_paper"]}
_ANY_SIZE = ["momentum", "general"]
_SOLVERS = ["exact_bound", "exact", "monotone", "cg", "lbfgs"]
_HEADER = ["family", "network", "`exact_bound`", "`exact`", "best constant ρ and γ"]
_HEADER += [f"`{name}`" for name in _SOLVERS[2:]]


def rows(given: dict[str, Any], figures: dict[str, str]) -> Iterator[list[str]]:
    for family, trained in _TRAINED.items():
        if given["only"] not in family:
            continue
        networks = [*trained, *_ANY_SIZE]
        comparison = nf.compare(
            family, networks + _SOLVERS, given["problems"], given["evaluations"]
        )
        constants = [label for label in comparison.curves if label.startswith("best constant")]
        rivals = {name: [name] for name in _SOLVERS[:2]} | {"constant": constants}
        rivals |= {name: [name] for name in _SOLVERS[2:]}
        for network in networks:
            cells = {}
            for rival, labels in rivals.items():
                needed = [comparison.to_match(label, network) for label in labels]
                counts = [cost[0] for cost in needed if cost]
                cells[rival] = str(min(counts)) if counts else f"> {given['evaluations']}"
            if family == "focus":
                figures |= {f"{network}_{rival}": cell for rival, cell in cells.items()}
            yield [f"`{family}`", f"`{network}`", *cells.values()]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, problems=48, evaluations=300, only="")
    figures: dict[str, str] = {}
    publish("depth", _HEADER, rows(given, figures), figures, given)


if __name__ == "__main__":
    main()
