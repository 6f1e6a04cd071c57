"""A costly linear operator that remembers its products."""

from collections.abc import Callable

import numpy as np

from smisis._support.arrays import Floats

# A vector lies in the span if it leaves less than this share of its length outside.
_OUTSIDE = 1e-9


class Span:
    """This holds an orthonormal basis of the vectors seen so far, and the operator's image of each.

    The image of any combination of them then costs no new product. With more than `capacity` vectors it
    starts afresh. `known` is replaced whole and never changed, so threads may share a span.
    """

    def __init__(self, operator: Callable[[Floats], Floats], n_rows: int, width: int, capacity: int) -> None:
        self._operator, self.capacity = operator, capacity
        self.known = np.empty((0, n_rows)), np.empty((0, width))

    def __call__(self, vectors: Floats, least_length: float = 0.0) -> Floats:
        """Apply the operator. A vector's rounding error is taken to be that of at least `least_length`."""
        if 2 * len(vectors) > self.capacity:
            return self._operator(vectors)
        basis, images = self.including(vectors, least_length)
        return vectors @ basis.T @ images

    def including(self, vectors: Floats, least_length: float = 0.0) -> tuple[Floats, Floats]:
        """Extend the basis to these vectors, and return it with its images."""
        basis, images = self.known
        lengths = np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), max(least_length, 1e-300))
        fresh = _beyond(basis, vectors / lengths)
        if not len(fresh):
            return basis, images
        if len(basis) + len(fresh) > self.capacity:
            basis, images = basis[:0], images[:0]
            fresh = _beyond(basis, vectors / lengths)
        self.known = known = np.concatenate([basis, fresh]), np.concatenate([images, self._operator(fresh)])
        return known

    def narrow_to(self, coefficients: Floats) -> None:
        """Keep only the span of these combinations of the basis."""
        turn = np.linalg.qr(coefficients.T)[0].T
        self.known = turn @ self.known[0], turn @ self.known[1]


def _beyond(basis: Floats, vectors: Floats) -> Floats:
    """Find an orthonormal basis of what the vectors, of length up to 1, have outside `basis`."""
    left = vectors - vectors @ basis.T @ basis
    left = left[np.linalg.norm(left, axis=1) > _OUTSIDE]
    if not len(left):
        return left
    _, sizes, directions = np.linalg.svd(left, full_matrices=False)
    fresh = directions[sizes > _OUTSIDE]
    # Gram-Schmidt a second time, as the first lost the digits that cancelled.
    return np.asarray(np.linalg.qr((fresh - fresh @ basis.T @ basis).T)[0].T)
