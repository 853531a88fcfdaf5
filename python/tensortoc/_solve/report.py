"""What a solve tells of its result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolveReport:
    """How a field from `solve` or `eigs` was found, and how good it is.

    Attributes:
        converged: whether the estimated error meets `tol`, or else is near rounding. With no `tol`, 1e-10 is enough,
            and 1e-6 at a given degree.
        residual: the largest residual of any equation, relative to that equation's largest term, on points other
            than those that were solved on.
        degree: the highest polynomial degree along each axis.
        iterations: how many times the equations were linearised and solved, over all degrees that were tried.
        method: "diagonalisation", "Newton-Krylov", "dense LU" or "dense QR".
        error: an estimate of the largest error, relative to the size of the solution.
        size: the number of coefficients that were solved for.
        exact: the constraints that the result meets by construction.
        approximate: each other constraint, with its largest violation.
    """

    converged: bool
    residual: float
    degree: tuple[int, ...]
    iterations: int
    method: str
    error: float
    size: int
    exact: tuple[str, ...]
    approximate: dict[str, float]
