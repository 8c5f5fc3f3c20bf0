"""A fit's numbers by parameter name, and back."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from driftline.mle.uncertainty import Uncertainty
from driftline.spec.specification import Specification
from driftline.storage.values import decode, encode

if TYPE_CHECKING:
    from driftline.results import Fit


def encode_fit(fit: Fit) -> dict[str, Any]:
    root, ridges, on_ridge = fit.uncertainty
    parameters = {
        name: {
            "estimate": encode(float(fit.values[i])),
            "root": encode(root[i]),
            "ridges": encode(ridges[i]),
            "on_ridge": bool(on_ridge[i]),
        }
        for i, name in enumerate(fit.model.table.names)
    }
    return {
        "method": fit.method,
        "engine": fit.engine,
        "loglik": encode(float(fit.loglik)),
        "converged": bool(fit.converged),
        "boundary": list(fit.boundary),
        "unidentified": list(fit.unidentified),
        "parameters": parameters,
        "maxima": [[name, encode(values.to_numpy())] for name, values in fit.maxima.items()],
    }


def decode_fit(stored: dict[str, Any], model: Specification, notes: list[str]) -> Fit:
    def each(what: str, dtype: type = float) -> np.ndarray:
        return np.array([decode(stored["parameters"][name][what]) for name in model.table.names], dtype)

    names, maxima = decode([list(part) for part in zip(*stored["maxima"], strict=True)])
    return model.new_fit(
        method=stored["method"],
        engine=stored["engine"],
        values=each("estimate"),
        uncertainty=Uncertainty(each("root"), each("ridges"), each("on_ridge", bool)),
        loglik=decode(stored["loglik"]),
        converged=stored["converged"],
        boundary=stored["boundary"],
        unidentified=stored["unidentified"],
        maxima=pd.DataFrame(np.column_stack(maxima), columns=names),
        notes=notes,
    )
