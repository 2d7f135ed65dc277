import numpy as np
import pytest

from tracking.engines.theory.height import best_strength, echo_height
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.signal import echo_signal


@pytest.mark.parametrize(
    ("kick", "order", "strength", "height"),
    [
        (0, 1, 0.7071, 0.3849),
        (1, 1, 0.5659, 0.3889),
        (3, 1, 0.2357, 0.4522),
        (10, 1, 0.0343, 0.5571),
        (1, 2, 0.2412, 0.0413),
        (5, 2, 0.0613, 0.3168),
        (1, 3, 0.1596, 0.0024),
        (10, 3, 0.0153, 0.3331),
    ],
)
def test_best_strengths_and_their_heights_are_the_tabulated_ones(kick, order, strength, height):
    best = best_strength(kick, order)
    assert best == pytest.approx(strength, abs=1e-4)
    assert echo_height(kick, best, order) == pytest.approx(height, abs=1e-4)


@pytest.mark.parametrize("strength", [0.1, -0.7, 2.0, 30.0])
def test_a_weak_kick_gives_the_linear_echo_with_diffusion(strength):
    expected = np.exp(-0.3) * abs(strength) / (1.2**2 + strength**2) ** 1.5
    assert echo_height(0, strength, 1, 0.3, 0.2) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_height_is_the_full_signal_in_the_limit_of_a_weak_lens(order):
    shear, delay, loss = 1.0, 5000, 0.002
    rate = 1.5 * loss / delay**3
    model = EchoModel(0.3, shear, 4.0, (0.07 / delay,), delay, d0=rate, d1=rate)
    full = abs(echo_signal(model, [2 * order * delay], order))
    assert echo_height(4.0, 0.07, order, loss, loss) == pytest.approx(full, abs=1e-5)
