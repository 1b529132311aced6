"""Picks the subcommand, and turns whatever stops it into a message and an exit code."""

import gc
import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from types import ModuleType

from nfunroll._support.warning_signal import noting_sigusr1
from nfunroll._version import __version__
from nfunroll.cli.console import Unmet, explain, is_expected, printing_warnings
from nfunroll.cli.keys import COMMANDS, help_text
from nfunroll.errors import InputError

_USAGE = """\
usage: nfunroll COMMAND [key=value ...]

  solve      design a waveform       nfunroll solve problem=thz out=outputs/thz
  evaluate   measure a waveform      nfunroll evaluate waveform=code.mat
  simulate   simulate its echoes     nfunroll simulate waveform=outputs/thz targets=cars.csv
  train      train a network         nfunroll train problem=focus model=general
  compare    compare solvers         nfunroll compare 'solvers=[exact,rho_gamma,cg]'
  export     export a network        nfunroll export checkpoint=outputs/net out=net.onnx
  report     tabulate a sweep        nfunroll report outputs/sweep
  check      check a GPU's results   nfunroll check device=cuda

`nfunroll COMMAND --help` lists its keys. Add -m to sweep: nfunroll solve -m seed=0,1,2"""
_HELP = ("-h", "--help", "help")
_COMMANDS = (*COMMANDS, "export", "report", "check")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that `arguments` name, and return its exit code.

    That is 0 for success, 1 for a failed job or machine, 2 for bad input, 3 for a requirement that
    is not met, and 130 for Ctrl-C.
    """
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with printing_warnings(), noting_sigusr1() if command == "train" else nullcontext():
        try:
            _run(command, rest)
            sys.stdout.flush()
        except BrokenPipeError:  # whoever reads the output has had enough, as `head` has
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0 if {command, *rest} & {*_HELP} else 141
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
        except Exception as error:
            if not is_expected(error):
                raise
            print(f"error: {explain(error, command)}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 3 if isinstance(error, Unmet) else 1
    return 0


def _run(command: str, arguments: list[str]) -> None:
    if command in (*_HELP, "--version"):
        print(f"nfunroll {__version__}" if command == "--version" else _USAGE)
    elif command not in _COMMANDS:
        raise InputError(f"there is no command '{command}'.\n{_USAGE}")
    elif {"-h", "--help"} & set(arguments):
        print(help_text(command))
    else:
        module = f"nfunroll.cli.commands.{command}"
        (sys.modules.get(module) or _imported_quickly(module)).main(arguments)


def _imported_quickly(module: str) -> ModuleType:
    """Import a module with the garbage collector off, which saves a fifth of PyTorch's import."""
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()
