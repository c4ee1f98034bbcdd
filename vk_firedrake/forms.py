r"""The scheme, in UFL and nothing else.

With :math:`a` = :func:`bending` and :math:`b` = :func:`coupling`, the paper's system is

.. math::

    a(u,\varphi) + 2 b(u,\varphi,v) - (f,\varphi) = \sum_p \lambda_p \varphi(p), \qquad
    a(v,\psi) - b(u,u,\psi) = 0.

Arguments are continuous Lagrange functions of degree 2 or more, or test and trial functions, on one mesh of triangles.
"""

from firedrake import (
    CellVolume,
    FacetArea,
    FacetNormal,
    Identity,
    as_matrix,
    as_vector,
    avg,
    div,
    dot,
    dS,
    ds,
    dx,
    grad,
    inner,
    jump,
    outer,
    perp,
    sym,
    tr,
)
from ufl import Form, as_ufl
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

__all__ = [
    "bending",
    "bracket",
    "clamping_moment",
    "cofactor",
    "conservative_coupling",
    "coupling",
    "error_norm_squared",
    "held_coupling",
    "hessian",
    "hooke",
    "membrane_strain",
    "moment",
    "squared_indicator",
]


def hessian(p: Expr) -> Expr:
    """Return :math:`D^2 p`, cell by cell."""
    return grad(grad(p))


def cofactor(matrix: Expr) -> Expr:
    r"""Return :math:`\operatorname{cof} H` of a symmetric 2 x 2 matrix, linearly, unlike UFL's ``cofac``."""
    return tr(matrix) * Identity(2) - matrix


def bracket(p: Expr, q: Expr) -> Expr:
    r"""Return the von Kármán bracket :math:`[p,q] = \operatorname{cof}(D^2 p) : D^2 q`."""
    return inner(cofactor(hessian(p)), hessian(q))


def hooke(stiffness: Expr, strain: Expr) -> Expr:
    """Return the stress of a strain, or the moment of a curvature; the 3 x 3 stiffness acts on (xx, yy, 2 xy)."""
    xx, yy, xy = dot(stiffness, as_vector([strain[0, 0], strain[1, 1], 2 * strain[0, 1]]))
    return as_matrix([[xx, xy], [xy, yy]])


def moment(p: Expr, poisson_ratio: Expr | float = 0, *, stiffness: Expr | None = None) -> Expr:
    r"""Return :math:`M(p) = (1-\nu) D^2 p + \nu \Delta p\, I` or, given a stiffness, :func:`hooke` of :math:`D^2 p`."""
    return _moment_of(hessian(p), poisson_ratio, stiffness)


def _moment_of(curvature: Expr, poisson_ratio: Expr | float, stiffness: Expr | None) -> Expr:
    return curvature + poisson_ratio * cofactor(curvature) if stiffness is None else hooke(stiffness, curvature)


def normal_rigidity(stiffness: Expr | None, n: Expr) -> Expr:
    """Return the moment across an edge that a unit curvature across it causes."""
    return as_ufl(1) if stiffness is None else _component(hooke(stiffness, outer(n, n)), n)


def membrane_strain(w: Expr, y: Expr, bow: Expr) -> Expr:
    r"""Return :math:`\operatorname{sym}(\nabla y + \nabla (w_0 + w/2) \otimes \nabla w)`, for the bow :math:`w_0`."""
    return sym(grad(y) + outer(grad(bow + w / 2), grad(w)))


def _component(matrix: Expr, direction: Expr) -> Expr:
    return dot(direction, dot(matrix, direction))


def _mean(rigidity: Expr) -> Expr | float:
    return 1 if rigidity == as_ufl(1) else avg(rigidity)


def _frame(p: Expr) -> tuple[Expr, Expr, Expr]:
    """Return an edge's normal, tangent and length."""
    mesh = extract_unique_domain(p)
    return FacetNormal(mesh), perp(FacetNormal(mesh)), FacetArea(mesh)


def bending(
    p: Expr,
    q: Expr,
    penalty: Expr | float = 10,
    poisson_ratio: Expr | float = 0,
    clamped: Expr | float = 1,
    *,
    stiffness: Expr | None = None,
) -> Form:
    r"""Return the C0 interior penalty form :math:`a(p,q)`.

    .. math::

        \sum_T \int_T M(p) : D^2 q
        - \sum_e \int_e \{M_{nn}(p)\} [\![\partial_n q]\!] + \{M_{nn}(q)\} [\![\partial_n p]\!]
        + \sum_e \frac{\sigma}{|e|} \int_e [\![\partial_n p]\!] [\![\partial_n q]\!]

    Parameters
    ----------
    p, q : Expr
        The arguments, in which the form is symmetric.
    penalty : Expr or float
        :math:`\sigma`.
    poisson_ratio : Expr or float
        :math:`\nu` in :func:`moment`. The paper has 0. The stress function of a held plate
        takes :math:`-\nu`.
    clamped : Expr or float
        1 on the boundary edges that the sums include, and 0 on the others.
    stiffness : Expr, optional
        In place of the Poisson ratio, as in :func:`moment`. The penalty then follows it.
    """
    n, _, length = _frame(p)
    moment_p, moment_q = (moment(each, poisson_ratio, stiffness=stiffness) for each in (p, q))
    normal_p, normal_q = _component(moment_p, n), _component(moment_q, n)

    rigidity = normal_rigidity(stiffness, n)

    def on_edge(weight: Expr | float, mean_p: Expr, mean_q: Expr, jump_p: Expr, jump_q: Expr) -> Expr:
        return weight * penalty / length * jump_p * jump_q - mean_p * jump_q - mean_q * jump_p

    return (
        inner(moment_p, hessian(q)) * dx
        + on_edge(_mean(rigidity), avg(normal_p), avg(normal_q), jump(grad(p), n), jump(grad(q), n)) * dS
        + clamped
        * on_edge(rigidity, normal_p, normal_q, dot(grad(p), n), dot(grad(q), n))
        * ds(domain=extract_unique_domain(n))
    )


def clamping_moment(
    p: Expr,
    penalty: Expr | float = 10,
    poisson_ratio: Expr | float = 0,
    *,
    stiffness: Expr | None = None,
    slope: Expr | float = 0,
) -> Expr:
    r"""Return :math:`M_{nn}(p) - \sigma/|e|\, \partial_n p`, the moment that :func:`bending` puts on an edge.

    If the edge is clamped at a ``slope``, :math:`\partial_n p` counts from that.
    """
    n, _, length = _frame(p)
    restraint = normal_rigidity(stiffness, n) * penalty / length * (dot(grad(p), n) - slope)
    return _component(moment(p, poisson_ratio, stiffness=stiffness), n) - restraint


def edge_springs(p: Expr, q: Expr, stiffness: Expr) -> Form:
    """Return the form of springs that resist the turning of the boundary."""
    n = _frame(p)[0]
    return stiffness * dot(grad(p), n) * dot(grad(q), n) * ds


def moment_work(given: Expr, q: Expr, clamped: Expr | float = 1) -> Form:
    """Return the work of a given moment on q's curvature, with that in the kinks which :func:`bending` counts."""
    n = _frame(q)[0]
    across = _component(given, n)
    return inner(given, hessian(q)) * dx - avg(across) * jump(grad(q), n) * dS - clamped * across * dot(grad(q), n) * ds


def coupling(p: Expr, q: Expr, w: Expr) -> Form:
    r"""Return the paper's :math:`b(p,q,w)`, for edges that slide; it is symmetric in p and q only.

    .. math::

        -\frac12 \sum_T \int_T [p,q]\, w + \frac12 \sum_{e\ \text{interior}} \int_e
        \left(\{\partial_{tt} p\} [\![\partial_n q]\!] + \{\partial_{tt} q\} [\![\partial_n p]\!]\right) w
    """
    n, t, _ = _frame(w)

    def kink(p: Expr, q: Expr) -> Expr:
        # A continuous function has one second derivative along an edge, so one side gives the mean.
        return _component(hessian(p), t)("+") * jump(grad(q), n)

    return -0.5 * bracket(p, q) * w * dx + 0.5 * (kink(p, q) + kink(q, p)) * w("+") * dS


def held_coupling(p: Expr, q: Expr, w: Expr) -> Form:
    r"""Return :math:`b(p,q,w)` for edges that are held in the plane; it vanishes for linear w.

    .. math::

        \frac12 \sum_T \int_T \operatorname{cof}(D^2 w) : \nabla p \otimes \nabla q
        - \frac12 \sum_{e\ \text{interior}} \int_e [\![\partial_n w]\!]\, \partial_t p\, \partial_t q
    """
    n, t, _ = _frame(w)
    return (
        0.5 * inner(cofactor(hessian(w)), outer(grad(p), grad(q))) * dx
        - 0.5 * jump(grad(w), n) * (dot(grad(p), t) * dot(grad(q), t))("+") * dS
    )


def conservative_coupling(p: Expr, q: Expr, w: Expr) -> Form:
    r"""Return :math:`b(p,q,w)` for edges that slide, in a form that only the curvature and the kinks of w enter.

    It is :func:`held_coupling`, less :math:`\frac12 \int_{\partial\Omega} \partial_n w\, \partial_t p\, \partial_t q`.
    Unlike :func:`coupling`, it stays sound however large w is.
    """
    n, t, _ = _frame(w)
    return held_coupling(p, q, w) - 0.5 * dot(grad(w), n) * dot(grad(p), t) * dot(grad(q), t) * ds


def error_norm_squared(w: Expr, penalty: Expr | float = 10, clamped: Expr | float = 1) -> Form:
    r"""Return the square of the paper's energy norm, with sums over all edges; the last skips unclamped ones.

    .. math::

        \sum_T \int_T |D^2 w|^2 + \sum_e |e| \int_e |\{D^2 w\}|^2
        + \sum_e \frac{\sigma}{|e|} \int_e [\![\partial_n w]\!]^2
    """
    length, curvature = _frame(w)[2], hessian(w)
    on_edges = length * avg(curvature) ** 2 * dS + length * curvature**2 * ds
    return curvature**2 * dx + on_edges + kinks_squared(w, penalty, clamped)


def kinks_squared(w: Expr, penalty: Expr | float, clamped: Expr | float, slope: Expr | float = 0) -> Form:
    """Return the penalty's part of the squared energy norm. On clamped edges, the slope counts from a given one."""
    n, _, length = _frame(w)
    inside, at_rim = jump(grad(w), n) ** 2, clamped * (dot(grad(w), n) - slope) ** 2
    return penalty / length * inside * dS + penalty / length * at_rim * ds(domain=extract_unique_domain(w))


def squared_indicator(
    w: Expr,
    source: Expr,
    cell: Expr,
    penalty: Expr | float = 10,
    poisson_ratio: Expr | float = 0,
    clamped: Expr | float = 1,
    *,
    stiffness: Expr | None = None,
    natural_curvature: Expr | float = 0,
    slope: Expr | float = 0,
    edge_moment: Expr | float = 0,
) -> Form:
    r"""Return one field's part of :math:`\eta_T^2`, tested with the DG0 test function ``cell``.

    .. math::

        |T|^2 \int_T \text{source}^2 + \sum_{e \subset \partial T}
        \frac{\sigma^2}{|e|} \int_e [\![\partial_n w]\!]^2 + |e| \int_e [\![M_{nn}(w)]\!]^2

    An interior edge is shared equally between its cells. A clamped boundary edge has the first edge
    term only, and any other boundary edge the second. The other parameters are those of :func:`bending`;
    the moment counts from the natural curvature, which is a number or a tensor, a clamped edge's slope from
    ``slope``, and another edge's moment from ``edge_moment``. Each term is weighted by the rigidity there.
    """
    n, _, length = _frame(w)
    at_rest = natural_curvature if as_ufl(natural_curvature).ufl_shape else natural_curvature * Identity(2)
    normal_moment = _component(_moment_of(hessian(w) - at_rest, poisson_ratio, stiffness), n)
    rigidity, weight = normal_rigidity(stiffness, n), penalty**2 / length
    in_cell = 1 if stiffness is None else (stiffness[0, 0] + stiffness[1, 1]) / 2
    kink = _mean(rigidity) * weight * jump(grad(w), n) ** 2 + length / _mean(rigidity) * jump(normal_moment) ** 2
    at_rim = (
        clamped * rigidity * weight * (dot(grad(w), n) - slope) ** 2
        + (1 - clamped) * length / rigidity * (normal_moment - edge_moment) ** 2
    )
    return (
        CellVolume(extract_unique_domain(n)) ** 2 / in_cell * source**2 * cell * dx
        + kink * avg(cell) * dS
        + at_rim * cell * ds
    )


def squared_shear_indicator(
    bending_moment: Expr, cell: Expr, free: Expr | float, rigidity: Expr | float = 1, loaded: Expr | float = 0
) -> Form:
    """Return the part of η_T² for the jumps of Kirchhoff's shear force, which quadratics do not have.

    ``free`` is 1 on the boundary edges on which that force should vanish. The edges on which ``loaded`` is 1
    carry a force of their own, and are left out.
    """
    n, t, length = _frame(cell)
    shear = dot(div(bending_moment), n) + dot(n, dot(dot(grad(bending_moment), t), t))
    return (
        length**3 * (shear("+") + shear("-")) ** 2 * avg((1 - loaded) * cell / rigidity) * dS
        + free * (1 - loaded) * length**3 * shear**2 * cell / rigidity * ds
    )


def squared_membrane_indicator(force: Expr, misfit: Expr, cell: Expr) -> Form:
    """Return the part of η_T² for a membrane force's lack of balance; ``misfit`` is that on the boundary."""
    n, _, length = _frame(cell)
    return (
        CellVolume(extract_unique_domain(n)) * div(force) ** 2 * cell * dx
        + length * jump(force, n) ** 2 * avg(cell) * dS
        + length * misfit**2 * cell * ds(degree=2)
    )
