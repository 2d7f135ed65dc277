import re
from dataclasses import replace

import numpy as np
import pytest

from kickers.errors import InputError
from kickers.kick import Kick
from kickers.pulse import Pulse
from lattices import TimedKicker, place, smooth_ring
from lattices.insertion import add_kickers, insert_thin
from lattices.placement import SLICING_ERROR
from lattices.timed import MAX_SLICES, MAX_TRAIN
from tests.lattices.samples import LINE, PROTON, steering, xsuite_turns


@pytest.mark.parametrize(
    ("at", "words"),
    [
        (1.0, "quadrupole qa1r"),
        (1.85, "sextupole sa1r"),
        (0.05, "past an end"),
        (40, "past an end"),
    ],
)
def test_an_overlap_names_the_element_and_a_place_that_works(tuned_iota, at, words):
    with pytest.raises(InputError, match=words) as refusal:
        place(tuned_iota, "k", steering(), at=at)
    assert refusal.value.key == "at"
    offered = float(re.search(r"try at = (\S+) m", str(refusal.value))[1])
    assert abs(place(tuned_iota, "k", steering(), at=offered).at - at) < 0.6


def test_kickers_may_touch_and_cover_a_monitor_but_not_overlap(tuned_iota):
    first = place(tuned_iota, "first", steering(), at=0.1)
    assert place(tuned_iota, "second", steering(), at=0.3, beside=[first]).at == 0.3
    with pytest.raises(InputError, match="stripline first"):
        place(tuned_iota, "second", steering(), at=0.29, beside=[first])


def test_the_chosen_place_is_no_worse_than_any_other(tuned_iota):
    chosen = place(tuned_iota, "k", steering())
    for slot in tuned_iota.slots:
        for at in np.arange(slot.start + 0.1, slot.end - 0.1, 0.03):
            assert tuned_iota.optics_at(at).beta[0] < tuned_iota.optics_at(chosen.at).beta[0] + 1e-3
    second = place(tuned_iota, "q", steering(), role="quadrupole", beside=[chosen])
    assert abs(second.at - chosen.at) >= 0.2 - 1e-9
    with pytest.raises(InputError, match=r"the longest has 1\.04"):
        place(tuned_iota, "k", steering(length=1.1))


def test_the_default_slices_give_a_long_quadrupole_within_the_stated_error(tuned_iota):
    kick = Kick((0, 1e-3), (0, 0), 1, 0.8, 0.02, PROTON)
    start = {"x": [1e-4, 0], "px": [0, 1e-4]}
    unkicked = xsuite_turns(tuned_iota.line(), 1, **start)

    def effect(slices):
        kicker = place(tuned_iota, "k", kick, at=0.45, slices=slices)
        return (
            xsuite_turns(add_kickers(tuned_iota.line(), tuned_iota, [kicker]), 1, **start)
            - unkicked
        )

    exact = effect(100)
    default, single = (np.linalg.norm(effect(n) - exact) / np.linalg.norm(exact) for n in (None, 1))
    assert default < SLICING_ERROR < single / 10


def test_the_slices_of_a_pulse_add_up_to_the_mean_over_the_transit():
    pulse, kick = Pulse.trapezoid(rise=5e-9, flat_top=3e-8), steering()
    kicker = TimedKicker("k", kick, 1.0, turn=4, slices=7, train=(1, -0.5), pulse=pulse)
    zeta, period = np.linspace(-1, 1, 101), 1e-6
    for turn in (4, 5):
        slices = [kicker.factor(index, turn, zeta, period) for index in range(7)]
        arrival = (turn - 4) * period - zeta / PROTON.speed
        whole = pulse.felt(arrival, kick.transit_window, period, (1, -0.5))
        assert np.mean(slices, axis=0) == pytest.approx(whole, abs=1e-12)
    # On the rising edge, a particle meets more of the pulse the further it has come.
    assert kicker.factor(0, 4, 0.4, period) < kicker.factor(6, 4, 0.4, period)


def test_on_the_smooth_ring_all_is_thin_and_in_order_at_one_point():
    import xtrack as xt

    ring = smooth_ring(PROTON, circumference=40, beta=(1, 1), tunes=(0.25, 0.3))
    first = place(ring, "first", steering(), at=3, slices=4)
    line = add_kickers(
        ring.line(), ring, [first, place(ring, "second", steering(), beside=[first])]
    )
    insert_thin(line, "monitor", xt.Marker(), 7.0)
    names = [name for name in line.element_names if "plates" not in name]
    assert names == ["first.kick1", "second.kick1", "monitor", "one_turn"]
    assert xsuite_turns(line, 1)[:2, 0, 0] == pytest.approx([2e-3, 0])


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("name", name) for name in ("k; stop", "1k", "k-1", "k\n", "é", "k" * 33, None)),
        ("at", np.nan),
        ("turn", -1),
        ("turn", 1.5),
        ("slices", 0),
        ("slices", MAX_SLICES + 1),
        ("train", ()),
        ("train", (np.inf,)),
        ("train", (1,) * (MAX_TRAIN + 1)),
        ("train", 1),
        ("kick", None),
        ("pulse", 1e-6),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_wrong_value_is_refused_by_its_key(key, value):
    with pytest.raises(InputError) as refusal:
        replace(TimedKicker("k", steering(), 1.0), **{key: value})
    assert refusal.value.key == key


def test_a_kick_for_another_particle_is_not_placed(fodo):
    with pytest.raises(InputError, match=r"charge -1.*lattice has one of .*charge 1"):
        place(fodo, "k", replace(steering(), particle=replace(PROTON, charge=-1)))


def test_an_unknown_role_is_refused(fodo):
    with pytest.raises(InputError, match="role"):
        place(fodo, "k", steering(), role="quad")


@pytest.mark.filterwarnings("ignore:The tunes", "ignore:The codes differ")
def test_a_kicker_goes_where_the_closed_orbit_clears_its_plates(load):
    ring = load(LINE + "h: hkicker, kick = 0.03; ring: line = (h, 4 * cell);")
    kicker = place(ring, "k", steering())
    assert abs(ring.optics_at(kicker.at).orbit[0]) < 0.002
    worst = max(ring.slots, key=lambda slot: abs(ring.optics_at(slot.start + 0.2).orbit[0]))
    with pytest.raises(
        InputError, match=r"loses the whole beam: the closed orbit is at x = -?\d\d"
    ):
        place(ring, "k", steering(), at=worst.start + 0.2)
