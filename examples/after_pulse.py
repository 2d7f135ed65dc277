"""What do after-pulses do to the echo of IOTA's electrons? Draws after_pulse.png.

Pulsers of 10 Ω drive open-ended plates, so the whole wave comes back and two thirds of it go out
again. With 66.6 ns of cable, each after-pulse meets the bunch one turn later.
"""

from pathlib import Path

import matplotlib.pyplot as plt

from tracking import describe_kickers, load_study, run_echo

PULSE = {"rise": "3 ns", "flat_top": "10 ns", "fall": "3 ns"}
CIRCUITS = {
    "matched pulsers": {"cable_delay": "66.6 ns"},
    "10 Ω, with 20 ns of cable": {"source": "10 ohm", "cable_delay": "20 ns"},
    "10 Ω, with 66.6 ns of cable": {"source": "10 ohm", "cable_delay": "66.6 ns"},
}
study = load_study(Path(__file__).with_name("iota_electrons.toml"))
figure, axes = plt.subplots(figsize=(9, 4.5), layout="constrained")
for (name, circuit), style in zip(CIRCUITS.items(), ("k-", "C1--", "C0-"), strict=True):
    wired = study
    for kicker in ("dipole", "quadrupole"):
        values = {f"{kicker}.pulse": PULSE, f"{kicker}.circuit": {"load": "open", **circuit}}
        wired = wired.with_values(values)
    stray, result = describe_kickers(wired).dipole.circuit.stray, run_echo(wired)
    # The envelope's unit is the first amplitude, which the after-pulses change too.
    first = result.first_amplitude
    print(
        f"{name}: a stray kick of {stray.kick:.1%}, a first amplitude of {first:.2f} σ, "
        f"and an echo of {first * result.echo.amplitude:.3f} σ"
    )
    axes.plot(first * result.envelope, style, label=name, linewidth=1.2)
axes.set(title="The echo of 150 MeV electrons in IOTA", xlabel="turn", ylabel="amplitude (σ)")
axes.legend(frameon=False)
figure.savefig("after_pulse.png", dpi=120)
