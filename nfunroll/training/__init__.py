"""Training unrolled networks with Lightning, which every name here but `Family` loads."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
