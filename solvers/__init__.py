"""How it is minimised: the oracle, the registry and the methods."""

# Importing a method registers it.
from . import (  # noqa: F401
    _bfgs,
    _coexhauster,
    _conjugate_subgradient,
    _gradient_sampling,
    _moreau_curve,
    _proximal_bundle,
    _r_algorithm,
    _scipy_lbfgsb,
    _subgradient,
    _tr_composite,
    _tr_conjugate,
)
from ._oracle import Oracle
from ._registry import names, register
from ._status import Status

__all__ = ["Oracle", "Status", "names", "register"]
