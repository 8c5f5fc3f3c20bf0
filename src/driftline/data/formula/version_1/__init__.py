"""Formulas as they were read when the files without a ``formulas`` key were saved: by formulaic, in Python's terms.

Saved estimates belong to the design that was fitted, so this reading is kept, faults included, and must not change.
Only loading uses it: to find whether a formula meant something else then, and if so to make that model again.
"""

from driftline.data.formula.version_1.reading import Reading, Text, outcomes

__all__ = ["Reading", "Text", "outcomes"]
