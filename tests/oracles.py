"""References for COPAR that share no formula with the package.

`copulas` is always {(source, target, lag): (name, *parameters)}, and keys left out are independence.
"""

import numpy as np
import pyvinecopulib as pv

from copar_bayes.families.copulas import COPULAS

_FAMILIES = {"independence": "indep", "student_t": "student"}
_INDEPENDENCE = ("independence",)
# The names of the copulas that pyvinecopulib has too
PEERED = [
    name for name, one in COPULAS.items() if hasattr(pv.BicopFamily, _FAMILIES.get(one.family.name, one.family.name))
]


def peer_copula(name, parameters=(), *, swapped=False):
    """The pyvinecopulib pair copula of this name, such as "clayton_90"; with its arguments exchanged if `swapped`."""
    family, _, suffix = name.rpartition("_")
    family, rotation = (family, int(suffix)) if suffix.isdigit() else (name, 0)
    if swapped:
        rotation = (360 - rotation) % 360
    family = getattr(pv.BicopFamily, _FAMILIES.get(family, family))
    if not np.size(parameters):
        return pv.Bicop(family=family)
    return pv.Bicop(family=family, rotation=rotation, parameters=np.array(parameters, float).reshape(-1, 1))


def peer_logp(u, copulas):
    """The copula terms of each cell's log density given all earlier cells, for uniforms laid out as (time, series)."""
    rows, m = u.shape
    forward, logp = np.array(u, float), np.zeros(u.shape)
    for source in range(m):
        backward = forward[:, source].copy()
        for lag, target in sorted((lag, target) for first, target, lag in copulas if first == source and lag < rows):
            name, *parameters = copulas[source, target, lag]
            copula = peer_copula(name, parameters)
            pair = np.asfortranarray(np.column_stack([backward[: rows - lag], forward[lag:, target]]))
            logp[lag:, target] += np.log(copula.pdf(pair))
            forward[lag:, target] = copula.hfunc1(pair)
            if target <= source:
                backward[: rows - lag] = copula.hfunc2(pair)
    return logp


def _partners(cell, m):
    """The earlier cells, numbered time-major, in the order of the vine's trees, and the key of each edge."""
    time, target = divmod(cell, m)
    earlier = sorted(range(cell), key=lambda other: (other % m, -other))
    return earlier, [(other % m, target, time - other // m) for other in earlier]


def peer_vine(m, T, copulas):
    """The full R-vine on all m T cells, time-major, as a pyvinecopulib Vinecop."""
    size = m * T
    matrix, trees = np.zeros((size, size), dtype=np.uint64, order="F"), [[] for _ in range(size - 1)]
    for column, cell in enumerate(reversed(range(size))):
        earlier, keys = _partners(cell, m)
        matrix[: cell + 1, column] = np.array([*earlier, cell]) + 1
        for tree, key in zip(trees, keys, strict=False):
            name, *parameters = copulas.get(key, _INDEPENDENCE)
            tree.append(peer_copula(name, parameters, swapped=True))  # Vinecop puts the later cell first
    return pv.Vinecop.from_structure(matrix=matrix, pair_copulas=trees)


def gaussian_correlation(m, T, partial):
    """The correlation matrix of all m T cells, time-major, from partial correlations {(source, target, lag): rho}."""
    matrix = np.eye(m * T)
    for cell in range(1, m * T):
        earlier, keys = _partners(cell, m)
        rho = np.array([partial.get(key, 0.0) for key in keys])
        # The Cholesky factor orthogonalises the partners in order, and each explains its share of what is left.
        loadings = rho * np.sqrt(np.cumprod(np.r_[1.0, 1 - rho[:-1] ** 2]))
        matrix[cell, earlier] = matrix[earlier, cell] = np.linalg.cholesky(matrix[np.ix_(earlier, earlier)]) @ loadings
    return matrix
