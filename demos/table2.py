"""Table 2 of the paper: Algorithm 1 on the square, under the weak load."""

from square import reproduce

# For n x n crossed squares: the paper's energy, defect, iterations and Newton subiterations.
PAPER = {
    10: (-9.80e-3, 3.24e-14, 4, 14),
    20: (-9.49e-3, 6.37e-14, 4, 15),
    40: (-8.59e-3, 1.45e-13, 3, 12),
    60: (-7.82e-3, 1.99e-13, 3, 13),
}

reproduce(__doc__, PAPER, force=0.025, tau=2.0, quick=(10, 20))
