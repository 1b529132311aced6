# The public names. __init__.py reads this file, and imports each on its first use.

from ._version import __version__
from .comparison.record import Comparison
from .comparison.run import compare
from .errors import DesignWarning, InputError
from .io.config import load_problem
from .io.export import export
from .io.reader import Reading, read
from .io.results import load_result, save_result
from .io.simulations import save_simulation
from .layers.cypmli import CyPMLI, cypmli_parts, cypmli_step
from .layers.unrolled import UnrolledCyPMLI
from .metrics import measure
from .problem import Problem
from .problem.penalties import Link, Penalty, Quadratic
from .scene.geometry import Array, Band, Grid, Receivers, spaced
from .scene.scatterers import Scatterer
from .scene.scene import Scene
from .scene.targets import Focus, Null, Pattern, Region, Sector
from .simulation.filters import Filter, mismatched_filter
from .simulation.record import Simulation
from .simulation.run import simulate
from .solvers.driver import solve
from .solvers.minimum import Minimum
from .solvers.result import Result

__all__ = [
    "Array",
    "Band",
    "Comparison",
    "CyPMLI",
    "DesignWarning",
    "Filter",
    "Focus",
    "Grid",
    "InputError",
    "Link",
    "Minimum",
    "Null",
    "Pattern",
    "Penalty",
    "Problem",
    "Quadratic",
    "Reading",
    "Receivers",
    "Region",
    "Result",
    "Scatterer",
    "Scene",
    "Sector",
    "Simulation",
    "UnrolledCyPMLI",
    "__version__",
    "compare",
    "cypmli_parts",
    "cypmli_step",
    "export",
    "load_problem",
    "load_result",
    "measure",
    "mismatched_filter",
    "read",
    "save_result",
    "save_simulation",
    "simulate",
    "solve",
    "spaced",
]
