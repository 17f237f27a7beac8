"""Table 1 of the paper: the gradient flow on the square, under the weak load."""

from square import reproduce

# For n x n crossed squares: the paper's energy, defect and iterations.
PAPER = {
    10: (-9.05e-3, 7.58e-4, 16),
    20: (-7.88e-3, 3.30e-4, 41),
    40: (-6.00e-3, 1.26e-4, 70),
    60: (-4.84e-3, 7.02e-5, 71),
}

reproduce(__doc__, PAPER, force=0.025, quick=(10, 20))
