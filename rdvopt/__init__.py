"""Optimise spacecraft rendezvous: declarative problems, any solver, every answer flown and checked.

The public names are listed in `__init__.pyi`. Each loads when first used, so importing the package costs nothing.
"""

import importlib
import sys

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

if "pyomo.environ" in sys.modules:  # then registering with its SolverFactory costs nothing
    importlib.import_module("rdvopt.pyomo")
