"""Classical lamination theory, with the strain e − zκ at height z.

The energy is ½(κ − D⁻¹Be)·D(κ − D⁻¹Be) + ½ e·(A − BD⁻¹B)e, in Voigt's vectors, where e and κ are
measured from those at which the laminate has no force and no moment.
"""

from collections.abc import Sequence

import numpy as np

from dolfinx_isometry.fem.vectors import components
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.layers import Layer, expansion_tensor, faces, through_thickness
from dolfinx_isometry.plate.material import Material

# These factors take a strain's xx, yy and xy to Voigt's vector.
SHEAR_TWICE = np.array([1.0, 1.0, 2.0])


class Laminate:
    """The stiffness and the stress-free state of a stack of layers. A plain material has one.

    A layer's stress-free strain has two causes: its own `strain` times its ramp's factor, and the
    temperature. A misfit lists the xx, yy and xy of that strain for each layer in turn.

    Attributes:
        bending, coupling, membrane: D, D⁻¹B and A − BD⁻¹B.
        misfits: The misfit for a unit of each cause, (2, 3·layers).
        strain, curvature: Take a misfit to the xx, yy and xy at which there is no force or moment.
        locked: The quadratic form in a misfit that gives twice the residual energy per area.
        to_stresses: Takes the moment, the force and a misfit to the stress on each layer's two
            faces, in its own axes, (6 + 3·layers, layers, 2, 3).
    """

    def __init__(self, material: Material) -> None:
        layers, self.thickness = material.stack, material.stack_thickness
        own, first, second = (through_thickness(layers, power) for power in range(3))
        A, B, D = (each.sum(axis=0) for each in (own, first, second))
        # Rounding must not couple a symmetric stack.
        B = B * (np.abs(B) > 1e-14 * np.abs(A).max() * self.thickness)
        self.bending, self.coupling = D, np.linalg.solve(D, B)
        self.membrane = A - B @ self.coupling

        given = [
            [np.zeros((2, 2)) if each.strain is None else each.strain for each in layers],
            [expansion_tensor(each.expansion) for each in layers],
        ]
        turns = np.array([each.to_own_axes for each in layers])
        misfits = components(np.array(given, dtype=float)) * SHEAR_TWICE
        misfits = np.einsum("lij,clj->cli", np.linalg.inv(turns), misfits) / SHEAR_TWICE
        self.misfits = misfits.reshape(2, -1)
        free = np.eye(3 * len(layers)).reshape(len(layers), 3, -1) * SHEAR_TWICE[:, None]
        # From the moment and the force to κ and e.
        compliance = np.linalg.inv(np.block([[D, -B], [-B, A]]) * (scale := _scale(material)))
        compliance *= scale
        preferred = compliance @ np.vstack([-(first @ free).sum(axis=0), (own @ free).sum(axis=0)])
        self.curvature, self.strain = preferred[:3].T / SHEAR_TWICE, preferred[3:].T / SHEAR_TWICE

        whole, heights = np.hstack([compliance, preferred]), faces(layers)[..., None, None]
        elastic = whole[3:] - heights * whole[:3]
        elastic[..., 6:] -= free[:, None]
        stiffness = np.array([each.stiffness for each in layers])
        stresses = stiffness[:, None] @ (elastic := turns[:, None] @ elastic)
        self.to_stresses = np.moveaxis(stresses, -1, 0)
        mass = np.diff(heights, axis=1)[:, 0] * (1 + np.eye(2)) / 6  # Of two linear functions.
        self.locked = np.einsum("lab,laic,lbid->cd", mass, stresses[..., 6:], elastic[..., 6:])


def shear_compliances(layers: Sequence[Layer]) -> Array:
    """Return the stack's transverse shear compliances, for bending along the material's x and y.

    The shear stress is that which balances the bending stress, as in a beam. Each layer's shear
    modulus in its plane stands for those through its thickness, which are not known.
    """
    heights = faces(layers)
    thicknesses, middles = np.diff(heights), heights.mean(axis=1, keepdims=True)
    moduli = through_thickness(layers, 0)[:, [0, 1], [0, 1]] / thicknesses
    neutral = (moduli * thicknesses * middles).sum(axis=0) / (moduli * thicknesses).sum(axis=0)
    low, high = heights.T[..., None] - neutral
    stiffness, gained = (
        (moduli * (high**3 - low**3) / 3).sum(axis=0),
        moduli * (high**2 - low**2) / 2,
    )
    points, weights = np.polynomial.legendre.leggauss(3)
    inside = (low + high + points[:, None, None] * (high - low)) / 2
    stresses = (gained.cumsum(axis=0) - moduli * (high**2 - inside**2) / 2) / stiffness
    softness = thicknesses[:, 0] / [each.stiffness[2, 2] for each in layers]
    return np.einsum("q,l,qlk->k", weights / 2, softness, stresses**2)


def skew_coupling(layers: Sequence[Layer], directions: Array) -> Array:
    """Return the largest share of its stiffness that a stack loses if free to shear and twist.

    There is one value for each direction, a unit vector in the material's axes. It is 0 if the
    stack is symmetric about that direction.
    """
    thickness, (c, s) = sum(each.thickness for each in layers), directions.T
    A, B, D = (through_thickness(layers, k).sum(axis=0) / thickness**k for k in range(3))
    rows = [[c * c, s * s, -c * s], [s * s, c * c, c * s], [2 * c * s, -2 * c * s, c * c - s * s]]
    turns = np.moveaxis(np.array(rows), -1, 0)
    A, B, D = (turns.swapaxes(1, 2) @ each @ turns for each in (A, B, D))
    whole, even, odd = np.block([[A, B], [B, D]]), [0, 1, 3, 4], [2, 5]
    one, other = (
        np.linalg.solve(whole[:, own][..., own], whole[:, own][..., rest])
        for own, rest in ((even, odd), (odd, even))
    )
    return np.abs(np.linalg.eigvals(other @ one)).max(axis=1)


def _scale(material: Material) -> np.ndarray:
    """Return factors that make the blocks of the ABD matrix alike in size, in any units."""
    sizes = np.repeat([1 / material.stack_thickness, 1.0], 3)
    return np.outer(sizes, sizes)
