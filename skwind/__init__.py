"""Find animal calls in windy field recordings, and remove the wind.

Names load on first use (the stub beside this file lists them), so that the command line starts
without importing scikit-learn.
"""

import lazy_loader

from skwind._runtime import pickle_aliases as _pickle_aliases

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.3.0"

_pickle_aliases.install()
