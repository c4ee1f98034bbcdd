"""The one rule by which this solver is compared with a reference value."""

TOLERANCE = 5e-4


def agrees(ours, reference, unit=1):
    """Allow 0.05% or, if that is more, the rounding of the reference. That is text, to show its last digit."""
    ours, value = ours / unit, float(reference)
    rounding = 0.5 * 10.0 ** -len(reference.partition(".")[2])
    print(f"{ours:.6g} against {reference}, {ours / value - 1:+.3%}")
    return abs(ours - value) <= max(TOLERANCE * abs(value), rounding)
