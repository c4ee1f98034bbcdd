"""The names that users choose from. They stand here so that ``--help`` need not load Firedrake."""

EDGE_KINDS = ("clamped", "simply-supported", "free")
IN_PLANE = ("free", "held")
SOLVERS = ("auto", "vi", "active-set")
COUPLINGS = ("auto", "paper", "conservative")
