"""Constant-modulus MIMO waveforms that focus in angle and range, with low sidelobes.

>>> import nfunroll as nf
>>> result = nf.solve(nf.load_problem("focus"), iterations=100)
>>> result.waveform.shape
torch.Size([16, 64])

The public interface is what this module, `nfunroll.plots` and `nfunroll.training` export.
"""

from nfunroll._version import __version__
from nfunroll.errors import DesignWarning, InputError
from nfunroll.io.config import load_problem
from nfunroll.io.export import export
from nfunroll.io.reader import Reading, read
from nfunroll.io.store import load_result, save_result
from nfunroll.metrics import measure
from nfunroll.problem import Problem
from nfunroll.scene.geometry import Array, Band, Grid, spaced
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import Focus, Pattern, Region, Sector
from nfunroll.solvers.cypmli import CyPMLI
from nfunroll.solvers.driver import solve
from nfunroll.solvers.result import Result
from nfunroll.solvers.unrolled import UnrolledCyPMLI

__all__ = [
    "Array",
    "Band",
    "CyPMLI",
    "DesignWarning",
    "Focus",
    "Grid",
    "InputError",
    "Pattern",
    "Problem",
    "Reading",
    "Region",
    "Result",
    "Scene",
    "Sector",
    "UnrolledCyPMLI",
    "__version__",
    "export",
    "load_problem",
    "load_result",
    "measure",
    "read",
    "save_result",
    "solve",
    "spaced",
]
