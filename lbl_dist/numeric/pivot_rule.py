"""Turns the options into the rule by which the kernels accept, perturb or drop a pivot."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lbl_dist.options import Options

if TYPE_CHECKING:
    from lbl_dist.kernels.dense.bunch_kaufman import Rule

_PERTURBATION = {"double": 1e-8, "single": 1e-4}  # about √ε, where diag_perturb is not given
_VANISHING = 1e-30  # a quasi-definite matrix's tiny pivots are sound, until dividing by them could overflow


def pivot_rule(options: Options, unit: float, conjugates: bool) -> Rule:
    """For a scaled matrix whose largest entries are about `unit`."""
    rule: Rule = {
        "threshold": Options.pivot_threshold if options.is_loosened else options.pivot_threshold,
        "allowance": 0,  # the loop over a rank's own fronts sets it for each
        "last_resort": options.pivot_threshold,
        "negligible": options.zero_tol * unit,
        # A pivot below the floor fails. A lowered threshold would pass a redundant row's rounding error.
        "floor": options.zero_tol * unit if options.is_loosened else 0.0,
        "perturbation": 0.0,
        "in_order": options.quasi_definite,
        "hermitian": conjugates,
    }
    if options.perturbs:
        rule["threshold"] = rule["negligible"] = 0.0
        rule["perturbation"] = unit * (options.diag_perturb or _PERTURBATION[options.working_precision])
        rule["floor"] = rule["perturbation"] if options.static else _VANISHING * unit
    return rule
