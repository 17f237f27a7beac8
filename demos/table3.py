"""Table 3 of the paper: the gradient flow on the square, under the strong load."""

from square import reproduce

# For n x n crossed squares: the paper's energy, defect and iterations.
PAPER = {
    10: (-12.3, 7.56e-1, 1000),
    20: (-7.06, 2.69e-1, 1000),
    40: (-4.11, 8.45e-2, 1000),
    60: (-3.46, 4.57e-2, 1000),
}

reproduce(__doc__, PAPER, force=1.0, quick=(10,))
