"""Bayesian fits and comparisons of epidemic models.

The names in `__all__` are the public interface. Everything else may move between releases.
"""

import lazy_loader

__version__ = "0.3.0"

# Names are listed in __init__.pyi and imported on first use, so that `epibayes --help` loads no
# numerical library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
