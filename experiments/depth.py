"""The objective against layers and time: `compare experiment=depth`, with a short network too."""

import shutil

from experiments.support.harness import output_folder, run_command

_NETWORKS = "rho_gamma_focus,rho_gamma,momentum,general"
_TINY = ["solvers=[momentum,cg]", "problems=1", "iterations=2"]


def main(arguments: list[str] | None = None) -> None:
    out, is_tiny = output_folder("depth", arguments)
    sizes = _TINY if is_tiny else [f"solvers=[{_NETWORKS},exact,exact_bound,monotone,cg,lbfgs]"]
    run_command(["compare", "experiment=depth", f"out={out}", "overwrite=true", *sizes])
    for ending in ("png", "pdf"):
        shutil.copy(out / f"compare.{ending}", out / f"depth.{ending}")


if __name__ == "__main__":
    main()
