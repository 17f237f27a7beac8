"""Table 4 of the paper: Algorithm 1 on the square, under the strong load."""

from square import reproduce

# For n x n crossed squares: the paper's energy, defect, iterations and Newton subiterations.
PAPER = {
    10: (-5.41, 2.48e-14, 112, 236),
    20: (-4.21, 7.35e-14, 116, 306),
    40: (-3.50, 1.25e-13, 99, 281),
    60: (-3.22, 2.44e-13, 93, 264),
}

reproduce(__doc__, PAPER, force=1.0, tau=0.05, quick=(10,))
