"""The rows and terms that the fit and the kernels agree on.

A particle's state is its two complex amplitudes u and v in beam sizes, which only rotate between
kicks; its momentum d, which is Xsuite's pζ in units of the probes' spread; and its lead, ζ in
circumferences. The actions are jx = |u|²/2 and jy = |v|²/2.
"""

from itertools import combinations_with_replacement

import numpy as np

# Rows of a state. A particle that is tracked instead has weight 0.
U_RE, U_IM, V_RE, V_IM, MOMENTUM, LEAD, WEIGHT = range(7)
STATE_ROWS = 7

# A map is a cubic in four amplitude coordinates; the coefficients of its linear part are cubics
# in d, and the others straight lines.
MONOMIALS = [
    factors for degree in range(4) for factors in combinations_with_replacement(range(4), degree)
]
MAP_POWERS = 4

# The rates are what a turn adds to the two phases, beyond the ring's tunes, and to the lead. Each
# is a sum over 1, jx, jy, jx², jx jy, jy², whose coefficients are quartics in d.
RATE_POWERS = 5

# The centroid is linear in the beam's sums of these complex lines, and of 1, d, d², jx, jy:
#     u, d u, jx u, jy u | v, d v | u² | u³
# Their frequencies are these multiples of the two tunes.
LINE_HARMONICS = np.array([(1, 0)] * 4 + [(0, 1)] * 2 + [(2, 0), (3, 0)])
LINES, STEADY_TERMS = 8, 5
