"""Codes share the functions that they have in common."""

import gc
import pickle

import numpy as np
import pytest

from tracking.tracker.compiled import linking
from tracking.tracker.compiled.code import compiled
from tracking.tracker.compiled.maps import bodies, kicks, timing
from tracking.tracker.compiled.packing import coordinates_of, packed
from tracking.tracker.compiled.state import Step


def drift_and_lens(strength):
    pause = Step(timing.pause, ("between",))
    return compiled([Step(bodies.drift, (2.0,), 2.0), pause, Step(kicks.lens, (strength, 0.0))])


def after_a_turn(code):
    particles = packed(np.array([[1e-3, 2e-3, 0, 0, 0, 0]]).T, 1.0)
    code.run(particles, 1)
    return coordinates_of(particles)[:2, 0]


def test_a_changed_element_is_all_that_is_compiled_anew():
    first, second = drift_and_lens(0.25), drift_and_lens(-0.5)
    assert first.functions[0].library is second.functions[0].library
    assert first.functions[1].library is not second.functions[1].library
    assert after_a_turn(first) == pytest.approx([5e-3, 2e-3 + 0.25 * 5e-3])
    assert after_a_turn(second) == pytest.approx([5e-3, 2e-3 - 0.5 * 5e-3])


def test_a_code_outlives_those_that_it_shares_with(monkeypatch):
    monkeypatch.setattr(linking, "_known", {})
    monkeypatch.setattr(linking, "_MOST_KNOWN", 0)
    drift_and_lens(0.25)
    code = drift_and_lens(0.125)
    copy = pickle.loads(pickle.dumps(code))
    compiled([Step(bodies.drift, (3.0,), 3.0)])
    gc.collect()
    for each in (code, copy):
        assert after_a_turn(each) == pytest.approx([5e-3, 2e-3 + 0.125 * 5e-3])
