"""Small stable rings, drawn from all that MAD-X tracks."""

import numpy as np


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.variables = []

    def chance(self, share):
        return self.rng.random() < share

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def size(self, scale):
        return f"{scale * self.rng.uniform(0.3, 1):.6g}"

    def signed(self, scale):
        return f"{scale * self.rng.uniform(-1, 1):.6g}"

    def some(self, **scales):
        """About half of these attributes; some follow a variable."""
        settings = []
        for key, scale in scales.items():
            if not self.chance(0.5):
                continue
            if isinstance(scale, list):
                settings.append(f"{key} = {{{', '.join(map(self.signed, scale))}}}")
            elif self.chance(0.3):
                name = f"v{len(self.variables)}"
                self.variables.append(f"{name} = {self.signed(1)};")
                settings.append(f"{key} := -{name}^2 * {scale} / 2 + {name} * {scale} / 2")
            else:
                settings.append(f"{key} = {self.signed(scale)}")
        return "".join(f", {setting}" for setting in settings)

    def aperture(self):
        a, b, c, d = (self.size(0.03) for _ in range(4))
        shape = self.pick(
            f"circle, aperture = {{{a}}}",
            f"ellipse, aperture = {{{a}, {b}}}",
            f"rectangle, aperture = {{{a}, {self.pick(b, 0)}}}",
            f"rectellipse, aperture = {{{a}, {b}, {c}, {d}}}",
            f"lhcscreen, aperture = {{{a}, {b}, {c}}}",
            f"rectcircle, aperture = {{{a}, {b}, {c}}}",
            f"racetrack, aperture = {{{a}, {b}, {self.size(0.009)}, {self.size(0.009)}}}",
            f"octagon, aperture = {{{a}, {a}, {self.size(0.7)}, 1.1}}",
            f"circle, aperture = {{{self.size(0.015)}}}, aper_vx = {{{a}, 0, -{b}, 0}}, "
            f"aper_vy = {{0, {c}, 0, -{d}}}",
        )
        return f", apertype = {shape}" + self.some(aper_offset=[0.003, 0.003])

    def bend(self, face):
        kind, angle = self.pick("sbend", "rbend"), np.pi / 4
        spread = self.rng.uniform(-0.04, 0.08, 2) * self.chance(0.6)
        e1, e2 = face + spread - angle / 2 * (kind == "rbend")
        text = f"{kind}, l = 1, angle = {angle}, e1 = {e1}, e2 = {e2}"
        text += self.some(k1=0.03, k2=0.5, h1=0.2, h2=0.2, tilt=2e-4, ktap=1e-4)
        if self.chance(0.5):
            text += f", fint = {self.size(0.6)}, hgap = {self.size(0.03)}"
            text += f", fintx = {self.pick(0, 0.3)}" * self.chance(0.3)
        text += f", k0 = {angle * (1 + 1e-4)}" * (kind == "sbend" and self.chance(0.2))
        return text + f", kill_{self.pick('ent', 'exi')}_fringe" * self.chance(0.15)

    def extra(self, count):
        some, size, length = self.some, self.size, f", l = {self.size(0.2)}"
        maybe = length * self.chance(0.5)
        rf = f", freq = {self.pick(0, size(50))}, lag = {size(1)}"
        kinds = {
            "quadrupole": length + some(k1=0.2, k1s=0.1, tilt=0.5, ktap=0.1),
            "sextupole": length + some(k2=5, k2s=2, tilt=0.5, ktap=0.1),
            "octupole": length + some(k3=100, k3s=100, tilt=0.5),
            "sbend": length + some(angle=0.02, k1=0.1, tilt=1.5, e1=0.3),
            "multipole": some(knl=[0.01, 0.02, 0.5, 20], ksl=[0.01, 0.01, 0.5], tilt=0.5, ktap=0.1)
            + f", lrad = {size(1)}" * self.chance(0.5),
            "multipole ": f", knl = {{0.02, 0.01}}, angle = 0.0201, lrad = {size(1)}",
            "solenoid": length + some(ks=0.3),
            "solenoid ": f", ksi = {size(0.05)}, " + self.pick("ks = 0.2", "lrad = 0.3"),
            "hkicker": maybe + some(kick=2e-4, chkick=1e-4, tilt=0.5),
            "vkicker": maybe + some(kick=2e-4, cvkick=1e-4, tilt=0.5),
            "kicker": maybe + some(hkick=2e-4, vkick=2e-4, chkick=1e-4, cvkick=1e-4, tilt=0.5),
            "tkicker": maybe + some(hkick=2e-4, vkick=2e-4, tilt=0.5),
            "elseparator": f"{length}, ex = {self.signed(0.5)}" + some(ey=0.5, tilt=0.5),
            "dipedge": ", fint = 0.5, hgap = 0.02" + some(h=0.3, e1=0.1, tilt=0.5),
            "nllens": f", knll = {size(1e-6)}, cnll = 0.05",
            "rfcavity": maybe + ", harmon = 3" + some(volt=1e-3, lag=1),
            "rfmultipole": rf + some(knl=[0, 0.01, 0.3], ksl=[0, 0.01], pnl=[1, 1, 1], tilt=0.5),
            "crabcavity": rf + some(volt=1e-3),
            "hacdipole": ", freq = 0.3, ramp1 = 5, ramp2 = 9, ramp3 = 20, ramp4 = 30",
            "vacdipole": ", freq = 0.3, ramp1 = 5, ramp2 = 9, ramp3 = 20, ramp4 = 30, volt = 1e-3",
            "matrix": some(kick2=1e-4, kick3=1e-4, rm21=0.02, rm43=0.02),
            "wire": f", current = {{{size(20)}}}, xma = {{0.06}}, yma = {{0.02}}, "
            "l_int = {1}, l_phy = {1}",
            "beambeam": ", sigx = 0.004, sigy = 0.003, npart = 2e10" + some(xma=0.003, charge=1),
            "srotation": some(angle=0.01),
            "xrotation": some(angle=2e-4),
            "yrotation": some(angle=2e-4),
            "translation": some(dx=3e-4, dy=3e-4, ds=1e-3),
            "marker": "",
            **dict.fromkeys(("monitor", "hmonitor", "vmonitor", "instrument"), maybe),
            **dict.fromkeys(("placeholder", "rcollimator", "ecollimator"), maybe + some(tilt=0.5)),
            "collimator": "",
        }
        # Half are drawn, and half go through the list, so that few seeds meet every kind.
        kind = list(kinds)[count // 2 % len(kinds)] if count % 2 else self.pick(*kinds)
        text = kind.strip() + kinds[kind]
        if kind not in ("matrix", "translation") and self.chance(0.4):
            text += self.aperture()
        if kind != "translation" and "rotation" not in kind and self.chance(0.2):
            text += some(dx=3e-4, dy=3e-4, dpsi=1e-3)
        return text

    def errors(self):
        shifts = ", ".join(
            f"{key} := 1e-4 * gauss()" for key in ("dx", "dy", "ds", "dtheta", "dphi")
        )
        commands = {
            "^q[fd]": f"ealign, {shifts}, dpsi := 1e-3 * gauss();",
            "^b": f"ealign, {shifts}, dpsi := 1e-4 * gauss();",
            "^q[fd]$": "efcomp, dkn := {0, 2e-3 * gauss()}, dks := {0, 1e-3 * gauss()};",
            "^b$": "efcomp, dkn := {1e-4 * gauss(), 1e-3 * gauss(), 0.05 * gauss()};",
            "^x": "ealign, dx := 3e-4 * gauss(), dpsi = 0.01, arex = 1e-3, arey = -2e-3;",
            "^x.": "efcomp, dkn = {1e-4, 1e-3, 0.1, 5}, dks = {-1e-4, 1e-3, 0.1, 5};",
        }
        return "".join(
            f'select, flag = error, clear; select, flag = error, pattern = "{names}"; {command}\n'
            for names, command in commands.items()
            if self.chance(0.3)
        )


def random_deck(seed):
    """Four cells with four further elements, for protons of 300 MeV, in USE and with its errors."""
    draw = Draw(seed)
    face, focusing, defocusing = draw.pick((0, 0.2, -1.65), (0.22, 0.7, -0.3))
    definitions = [
        f"qf: quadrupole, l = 0.3, k1 = {focusing}{draw.aperture() * draw.chance(0.3)};",
        f"qd: quadrupole, l = 0.3, k1 = {defocusing};",
        f"b: {draw.bend(face)}{draw.aperture() * draw.chance(0.3)};",
        *(f"x{cell}: {draw.extra(4 * seed + cell)};" for cell in range(4)),
    ]
    cell = (("qf", 0.15), ("x{}", 0.7), ("b", 1.65), ("qd", 3.15), ("b", 4.65))
    places = [f"{name.format(n)}, at = {6 * n + at};" for n in range(4) for name, at in cell]
    return "\n".join(
        [
            "beam, particle = proton, energy = pmass + 0.3;",
            *draw.variables,
            *definitions,
            "ring: sequence, l = 24;",
            *places,
            f"endsequence; use, sequence = ring; eoption, add, seed = {seed + 1};",
            draw.errors(),
        ]
    )
