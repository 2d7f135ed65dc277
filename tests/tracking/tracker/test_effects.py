"""An effect that the package does not know."""

from dataclasses import replace

import numpy as np
import pytest

from tracking.engines.fast.timeline import with_long_steps
from tracking.engines.interface import RefusalError
from tracking.engines.program import program_for
from tracking.experiment.prepare import prepare
from tracking.experiment.run import run_of
from tracking.tracker.compiled.back_end import CompiledBackEnd
from tracking.tracker.effects.effect import Effect
from tracking.tracker.layout import Layout
from tracking.tracker.loop import track_run
from tracking.tracker.xsuite import XsuiteBackEnd


class Foil(Effect):
    """On every third turn it slows the beam, deflects it, and stops what is far above the axis."""

    at, turns = 12.3, range(2, 40, 3)

    def kick(self, turn, coordinates):
        changes = np.zeros_like(coordinates)
        changes[0, coordinates[2] > 5e-3] = np.nan
        changes[1], changes[5] = 1e-4, -1e-5
        return changes


@pytest.mark.parametrize("name", ["example", "smooth"])
def test_it_acts_alike_in_both_back_ends(name, request):
    values = {"simulation.particles": 150, "echo.delay": 20, "echo.turns": 50}
    experiment = prepare(request.getfixturevalue(name).with_values(values))
    bare = run_of(experiment)
    run = replace(bare, effects=[Foil()])
    code = program_for(Layout.of(run), experiment.beam).code
    back_ends = CompiledBackEnd(run, code), XsuiteBackEnd(run), CompiledBackEnd(bare, code)
    ours, theirs, without = map(track_run, back_ends)
    assert without.lost < ours.lost == theirs.lost
    assert np.array_equal(ours.alive, theirs.alive)
    assert ours.sums == pytest.approx(theirs.sums, abs=1e-5)
    assert np.abs(ours.sums - without.sums)[0, 1].max() > 1e-2
    ends = [each.coordinates() for each in back_ends[:2]]
    alive = np.isfinite(ends[0][0])
    assert ends[0][:, alive] == pytest.approx(ends[1][:, alive], abs=1e-5)
    with pytest.raises(RefusalError, match="cannot apply the effect Foil"):
        with_long_steps(experiment, run)
