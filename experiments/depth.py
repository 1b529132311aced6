"""The objective against layers and against time: `nfunroll compare experiment=depth`."""

import shutil

from experiments.support.harness import output_folder, run_command

_TINY = ["solvers=[momentum,cg]", "problems=1", "iterations=2"]


def main(arguments: list[str] | None = None) -> None:
    out, is_tiny = output_folder("depth", arguments)
    run_command(["compare", "experiment=depth", f"out={out}", "overwrite=true", *_TINY * is_tiny])
    for ending in ("png", "pdf"):
        shutil.copy(out / f"compare.{ending}", out / f"depth.{ending}")


if __name__ == "__main__":
    main()
