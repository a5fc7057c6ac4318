"""The point sets, by the names that sweep files use."""

from . import independent, lattices, nets, stratified
from .family import PointSet

POINT_SETS: dict[str, PointSet] = {
    "mc": independent.MC,
    "sobol-lms": nets.LMS,
    "sobol-shift": nets.SHIFT,
    "sobol-owen": nets.OWEN,
    "sobol-lms-natural": nets.NATURAL,
    "lattice": lattices.LATTICE,
    "lattice-baker": lattices.LATTICE_BAKER,
    "korobov": lattices.KOROBOV,
    "korobov-baker": lattices.KOROBOV_BAKER,
    "stratified": stratified.STRATIFIED,
    "niederreiter": nets.NIEDERREITER,
    "classical-sobol": nets.CLASSICAL,
    "classical-korobov": lattices.CLASSICAL,
    "classical-korobov-baker": lattices.CLASSICAL_BAKER,
}
