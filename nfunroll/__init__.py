"""Constant-modulus MIMO waveforms that focus in angle and range, with low sidelobes.

Examples:
    >>> import nfunroll as nf
    >>> result = nf.solve(nf.load_problem("focus"), iterations=100)
    >>> result.waveform.shape
    torch.Size([16, 64])

The public interface is what this module, `nfunroll.plots` and `nfunroll.training` export.
"""

import lazy_loader

# Importing PyTorch takes seconds, which `nfunroll --help` must not wait for.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
