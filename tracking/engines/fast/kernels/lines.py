"""One particle's part in the sums that make the centroid."""

from numpy import float32 as f32

from tracking.tracker.loops.compiling import Real, inlined


@inlined
def line_terms(a: Real, b: Real, c: Real, e: Real, d: Real) -> tuple[Real, ...]:
    """The real and imaginary parts of the layout's lines, for u = a + ib and v = c + ie."""
    jx, jy = f32(0.5) * (a * a + b * b), f32(0.5) * (c * c + e * e)
    a2, b2 = a * a - b * b, f32(2) * a * b
    return (
        *(a, b, d * a, d * b, jx * a, jx * b, jy * a, jy * b),
        *(c, e, d * c, d * e),
        *(a2, b2, a2 * a - b2 * b, a2 * b + b2 * a),
    )
