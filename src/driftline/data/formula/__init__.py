"""Formulas to design matrices. A formula can compute with columns, and can do nothing else.

`syntax` reads text by R's grammar. `terms` expands the operators between variables, `expressions` computes one
variable by the table in `functions`, `coding` turns variables into columns, and `design` puts them together.
Whatever a formula learns from the data (kinds, centres, knots, levels) is fixed when its design is built.
`version_1` is kept for saved results alone. The meaning is set out in docs/formulas.md.
"""

from driftline.data.formula.design import Design
from driftline.data.formula.outcomes import outcomes, sides

__all__ = ["Design", "outcomes", "sides"]
