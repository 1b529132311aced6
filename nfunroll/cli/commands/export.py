"""`nfunroll export`: a checkpoint as a program that runs without nfunroll."""

from nfunroll._support import checks as check
from nfunroll._support.files import CONFIG, expanded, is_file, require_free
from nfunroll.cli.commands.summary import print_rows
from nfunroll.cli.sweep.composing import parsed
from nfunroll.errors import InputError
from nfunroll.io.config import load_problem
from nfunroll.layers.checkpoint import checkpoint_path
from nfunroll.layers.exporting import programs
from nfunroll.layers.unrolled import UnrolledCyPMLI


def main(arguments: list[str]) -> None:
    words = dict(word.partition("=")[::2] for word in arguments)
    changes = {key: words.pop(key) for key in list(words) if key.startswith("problem.")}
    given = check.keys("nfunroll export", words, ("checkpoint", "problem", "out", "overwrite"))
    ending = expanded(given.get("out", "")).suffix
    if "checkpoint" not in given or ending not in (".onnx", ".pt2"):
        raise InputError(
            "name a checkpoint, and a file that ends in .onnx or .pt2, as in `nfunroll export "
            "checkpoint=track problem=track out=track.onnx`."
        )
    path, source = expanded(given["out"]), checkpoint_path(given["checkpoint"])
    overwrite = check.choice("overwrite", given.get("overwrite", "false"), ("true", "false"))
    require_free(path.parent, [path.name], overwrite == "true")
    if "problem" not in given and not is_file(source.parent / CONFIG):
        raise InputError(
            "this checkpoint has no training's config beside it. Add problem=NAME or FILE."
        )
    overrides = {
        key.removeprefix("problem."): parsed(f"{key}={value}").value()
        for key, value in changes.items()
    }
    problem = load_problem(given.get("problem", source.parent / CONFIG), overrides)
    network = UnrolledCyPMLI.load(source)
    difference = programs.export(network, problem, path, takes_foci=network.codebook is not None)
    rows = [("written to", str(path))]
    if difference is not None:
        agreement = f"ONNX Runtime is within {difference:.1e} of PyTorch in every sample"
        rows.append(("checked", agreement))
    print_rows(rows)
