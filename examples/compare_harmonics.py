"""What do the kickers' higher harmonics do to the echo? Draws harmonics.png.

The same kicks in IOTA: from ideal kickers, from the real plates with their X3 and X6, and from
plates at the angles that null those two.
"""

import math
import warnings

import matplotlib.pyplot as plt
import numpy as np

from kickers import PhysicsWarning, Stripline, null_harmonic, proton
from tracking import example_study, run_echo

# The pipe is no aperture here, and would take about the same particles in all three cases.
warnings.filterwarnings("ignore", "About .* of the kicked beam would touch", PhysicsWarning)

SIZE = {"pipe_radius": 0.025, "plate_radius": 0.020, "length": 0.2}
dipole = Stripline.dipole(half_angle=math.radians(32.5), **SIZE)
quadrupole = Stripline.quadrupole(half_angle=math.radians(30), **SIZE)
DESIGNS = {
    "ideal": (dipole, quadrupole, 2),
    "real": (dipole, quadrupole, 21),
    "X3 and X6 nulled": (null_harmonic(dipole), null_harmonic(quadrupole), 21),
}
STYLES = (("black", "--"), ("#D55E00", "-"), ("#0072B2", "-"))

# Each design gets the voltages that give the same kicks on the axis. A hard one shows the most.
study = example_study().with_values(
    {"dipole.kick_sigma": 2.69, "quadrupole.q": -0.0743, "simulation.particles": 2**17}
)
figure, panels = plt.subplot_mosaic("dee;qee", figsize=(11, 5.5), layout="constrained")
x = np.linspace(-0.015, 0.015, 200)
for (name, (two, four, order)), (colour, dashes) in zip(DESIGNS.items(), STYLES, strict=True):
    values = {"dipole.half_angle": two.half_angle, "quadrupole.half_angle": four.half_angle}
    result = run_echo(
        study.with_values(values | {"dipole.max_order": order, "quadrupole.max_order": order})
    )
    angles = f", {math.degrees(two.half_angle):.1f}° and {math.degrees(four.half_angle):.1f}°"
    label = f"{name}{angles if order > 2 else ''}: {result.echo.amplitude:.3f}"
    print(f"{label} ± {result.echo.error:.3f}")
    style = {"color": colour, "linestyle": dashes, "zorder": 3 if name == "ideal" else 2}
    panels["e"].plot(result.envelope, label=label, **style)
    kick = two.kick(1.0, proton(2.5e6), max_order=order)
    panels["d"].plot(1e3 * x, 100 * (kick.deflection(x, 0)[0] / kick.angle - 1), **style)
    kick = four.kick(1.0, proton(2.5e6), max_order=order)
    panels["q"].plot(1e3 * x, 100 * (kick.deflection(x, 0)[0] / (-kick.k_q * x) - 1), **style)

panels["d"].set(title="Dipole kicker", ylabel="kick error (%)")
panels["q"].set(title="Quadrupole kicker", ylabel="kick error (%)", xlabel="x (mm)")
panels["e"].set(title="The echo in IOTA", xlabel="turn", ylabel="amplitude / first amplitude")
panels["e"].set(xlim=(850, 1160), ylim=(0, 0.33))
panels["e"].legend(frameon=False, loc="upper left")
figure.get_layout_engine().set(wspace=0.06)
figure.savefig("harmonics.png", dpi=120)
