"""The resonances that spoil an echo when the working point is near them."""

# How near m νx + n νy may come to a whole number. IOTA's echo is lost at a distance of 0.02.
RESONANCE_MARGIN = 0.04

# Linear coupling, and what upright magnets drive up to the fourth order; lowest order first.
_LINES = (
    *((1, 0), (0, 1), (2, 0), (0, 2), (1, -1), (1, 1)),
    *((3, 0), (1, 2), (1, -2)),
    *((4, 0), (0, 4), (2, 2), (2, -2)),
)


def resonance_warnings(tunes: tuple[float, float]) -> list[str]:
    """One sentence for each resonance within the margin of these tunes."""
    found: list[tuple[int, int]] = []
    sentences = []
    for m, n in _LINES:
        total = m * tunes[0] + n * tunes[1]
        distance = abs(total - round(total))
        if distance < RESONANCE_MARGIN and not any(m * b == n * a for a, b in found):
            found.append((m, n))
            kind = "coupling resonance" if abs(m) == abs(n) == 1 else "resonance"
            sentences.append(
                f"The tunes ({tunes[0]:.4f}, {tunes[1]:.4f}) are {distance:.3f} from the {kind} "
                f"{combination(m, n)} = {round(total)}, which can spoil the echo. "
                f"Move them at least {RESONANCE_MARGIN} from it."
            )
    return sentences


def combination(m: int, n: int) -> str:
    terms = [f"{abs(k) if abs(k) > 1 else ''}{tune}" for k, tune in ((m, "Qx"), (n, "Qy")) if k]
    return (" − " if n < 0 else " + ").join(terms)
