"""How it is minimised: the oracle, the registry and the methods."""

from importlib import import_module

from ._oracle import Oracle
from ._registry import names, register
from ._status import Status

__all__ = ["Oracle", "Status", "names", "register"]

# Importing a method registers it.
for _method in (
    "tr_conjugate",
    "tr_composite",
    "moreau_curve",
    "coexhauster",
    "subgradient",
    "proximal_bundle",
    "conjugate_subgradient",
    "bfgs",
    "gradient_sampling",
    "r_algorithm",
    "scipy_lbfgsb",
):
    try:
        import_module(f"._{_method}", __name__)
    except Exception as _error:  # scaffolding, while the methods are being written
        if not isinstance(_error, ModuleNotFoundError):
            print(f"cannot import {_method}: {_error!r}")
