"""Đuranović-Miličić and Gardašević-Filipović, "On an algorithm in nondifferential convex
optimization", YUJOR 23(1), 2013, Section 6."""

from typing import Annotated, Any

import numpy as np

from nsobench.problems._types import Array

from ._bundle_envelope import BundleEnvelope
from ._curve_search import Curve
from ._envelope import Envelope, Point, StructuredEnvelope, check_metric
from ._options import Fraction, NonNegative
from ._oracle import Oracle
from ._registry import register, register_variant
from ._status import Ending, Status

PRINTED: dict[str, object] = {
    "normalise": True,
    "regularise": False,
    "doubling": False,
    "adapt_metric": False,
}
LEAST_RIDGE = 1e-10


@register("moreau-curve")
def moreau_curve(
    oracle: Oracle,
    x0: Array,
    *,
    metric: Annotated[Any, check_metric] | None = None,
    sigma: Fraction = 0.1,
    q: Fraction = 0.5,
    precision: Fraction = 0.1,
    tolerance: NonNegative = 1e-12,
    normalise: bool = False,
    regularise: bool = True,
    doubling: bool = True,
    adapt_metric: bool = True,
) -> Ending:
    """Curve search on the Moreau–Yosida envelope (Đuranović-Miličić, Gardašević-Filipović)."""
    envelope: Envelope
    g0 = (
        oracle.expand(x0, 2).g if oracle.groups is not None else oracle.value_and_subgradient(x0)[1]
    )
    steepness = float(np.linalg.norm(g0))
    if metric is None:
        metric = steepness / max(1.0, float(np.linalg.norm(x0))) or 1.0
    if oracle.groups is None:
        envelope = BundleEnvelope(oracle, x0, metric, precision, tolerance / 2)
    else:
        envelope = StructuredEnvelope(oracle, x0, metric)

    def report(point: Point, **step: object) -> None:
        oracle.report(
            point.x,
            f=point.f,
            F=point.F,
            gradient=point.gradient,
            p=point.p,
            weight=envelope.metric.weight,
            error=point.error,
            **step,
        )

    point, mu = envelope.at(x0), 1.0
    failures = 0
    while True:
        norm, size = float(np.linalg.norm(point.gradient)), 1 + abs(point.f)
        toward = -envelope.metric.solve(point.gradient)
        settled = point.error - point.gradient @ toward / 2 <= max(
            tolerance * size, 2 * point.noise
        )
        flat = norm * (1 + np.linalg.norm(point.p)) <= np.sqrt(tolerance) / 10 * size
        if settled and flat:
            report(point)
            oracle.value(point.p)
            return Status.CONVERGED

        before = oracle.evals
        d, curvature = envelope.newton(point, mu if regularise else LEAST_RIDGE)  # (6.1)
        s = toward * min(0.1, norm / (steepness or 1.0))
        if normalise and norm:  # A2
            length = float(np.linalg.norm(d))
            s, d, curvature = -point.gradient / norm, d / length, curvature / length**2
        found = (
            None
            if settled and adapt_metric
            else Curve(envelope, point, s, d, curvature, sigma).search(q, doubling)
        )
        if found is None:
            failures += 1
            if not adapt_metric or failures > 12:
                report(point)
                oracle.value(point.p)
                return Status.STALLED, f"no step lowers F, whose gradient has the norm {norm:.1e}"
            envelope.metric.weight /= 10
            point = envelope.at(point.x, point)
            continue
        failures = 0
        report(point, s=s, d=d, alpha=found.alpha, curvature=curvature, both=found.both)
        envelope.moved(point, found.point)
        point, shrink = found.point, float(np.linalg.norm(found.point.gradient)) / norm
        mu = float(np.clip(mu * min(shrink, 1) / (2 * found.alpha**2), LEAST_RIDGE, 1))
        if (
            adapt_metric
            and shrink > 0.5
            and (oracle.groups is not None or oracle.evals - before <= 4)
        ):
            envelope.metric.weight /= 4
            point = envelope.at(point.x, point)


register_variant(
    "moreau-curve-printed",
    moreau_curve,
    "moreau-curve as printed: directions of unit length, α at most 1, and a fixed metric.",
    **PRINTED,
)
