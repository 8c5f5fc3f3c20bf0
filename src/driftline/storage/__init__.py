"""Results in files that every later release opens. The format is set out in docs/saving.md."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from driftline.errors import DataError, SpecificationError, warn
from driftline.spec.result import Result, is_fit, is_posterior

if TYPE_CHECKING:
    from driftline.results import Fit, Posterior


def save(result: Result, path: str | PathLike[str]) -> None:
    """Writes a fit or a posterior, with its model and data, to one NetCDF file. It replaces any file at ``path``."""
    from driftline.storage import container, estimates, posteriors, recipes  # xarray is slow to import

    if is_fit(result):
        kind, (numbers, groups) = "fit", estimates.encode_fit(result)
    elif is_posterior(result):
        kind, (numbers, groups) = "posterior", posteriors.encode_posterior(result)
    else:
        raise SpecificationError(f"Only a Fit or a Posterior can be saved, not {type(result).__name__}.")
    model = recipes.encode_model(result.model, uses_priors=getattr(result, "method", "map") == "map")
    record = {"kind": kind, "model": model, "result": numbers, "notes": list(result.notes)}
    container.write(Path(path).expanduser(), record, groups)


def load(path: str | PathLike[str], constructors: Sequence[type]) -> Fit | Posterior:
    """The result in a file, whose model is made again by one of these classes."""
    from driftline.storage import container, estimates, posteriors, recipes

    content = container.verified(Path(path).expanduser())
    try:
        record, groups = container.read(content)
        model, misread = recipes.decode_model(record["model"], constructors)
        notes = list(dict.fromkeys([*misread, *record["notes"]])) if misread else record["notes"]
        result: Fit | Posterior
        if record["kind"] == "fit":
            result = estimates.decode_fit(record["result"], groups, model, notes)
        else:
            result = posteriors.decode_posterior(record["result"], groups, model, notes)
    except (DataError, SpecificationError) as error:
        raise DataError(f"{path} cannot be loaded. {error}") from None
    except (ArithmeticError, AttributeError, LookupError, OSError, RecursionError, TypeError, ValueError) as error:
        raise DataError(f"{path} is damaged: it is not laid out as a saved result ({error!r}).") from error
    warn(misread)
    return result
