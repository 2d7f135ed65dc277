"""One four-plate kicker in a line of your own: it sets the tune, and a chirp then finds it.

Draws chirp.png.
"""

import math

import matplotlib.pyplot as plt
import numpy as np
import xtrack as xt

from kickers import Pulse, Stripline
from lattices import install
from tracking import track

TUNE, TURNS, SWEEP = 1.69, 20_000, (0.67, 0.71)

env = xt.Environment()
env.new("qf", xt.Quadrupole, length=0.3, k1=0.2)
env.new("qd", xt.Quadrupole, length=0.3, k1=-1.65)
env.new(
    "bend", xt.Bend, length=1.0, angle=math.tau / 8, model="bend-kick-bend", num_multipole_kicks=1
)
env.new("gap", xt.Drift, length=0.85)
line = 4 * env.new_line(components=["qf", "gap", "bend", "gap", "qd", "gap", "bend", "gap"])
line.particle_ref = xt.Particles(mass0=xt.PROTON_MASS_EV, kinetic_energy0=2.5e6)

plates = Stripline.quadrupole(
    pipe_radius=0.025, plate_radius=0.02, half_angle=math.radians(30), length=0.2
)
install(line, plates.kick(0, line.particle_ref), name="lens", at=0.4, from_="qf::0", turn=None)
bare = line.twiss4d()
line.match(
    method="4d", vary=xt.Vary("lens.voltage", step=0.1), targets=xt.Target("qx", TUNE, tol=1e-8)
)
print(f"{line['lens.voltage']:.1f} V move the tune from {bare.qx:.4f} to {TUNE}.")

# The same plates, driven as a dipole.
period = line.get_length() / plates.kick(0, line.particle_ref).particle.speed
low, high = (tune / period for tune in SWEEP)
chirp = Pulse.chirp(start_frequency=low, end_frequency=high, duration=TURNS * period)
shake = plates.kick(2, line.particle_ref, mode=(-1, 0, 1, 0))
install(line, shake, name="shaker", from_="lens", turn=0, pulse=chirp)

x = track(line, line.build_particles(x=0), TURNS).x[0].values
swept = np.linspace(*SWEEP, TURNS)
# A swept resonance reaches half its final amplitude just as the drive crosses it.
found = swept[np.argmax(np.abs(x) > np.abs(x[-TURNS // 10 :]).max() / 2)]
print(f"The beam answers at {found:.4f} times the revolution frequency.")

_, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
axes.plot(swept, 1e3 * x, linewidth=0.3, color="#0072B2")
axes.axvline(TUNE % 1, color="black", linestyle="--", label="the matched tune")
axes.set(xlabel="drive frequency / revolution frequency", ylabel="x (mm)")
axes.legend(loc="upper left")
plt.savefig("chirp.png", dpi=130)
