"""A population's coordinates in a file.

Their origin and unit come from the data, by rules that may change. So the file says what each coordinate means on the
plain link scale, and loading converts them.
"""

from typing import Any

import pandas as pd
import xarray as xr

from driftline.errors import DataError
from driftline.spec import links
from driftline.spec.hierarchy import Hierarchy

_TRANSFORMS = {
    links.Linear: "identity",
    links.Exponential: "log",
    links.Variance: "log",
    links.Increment: "log step",
    links.Routh: "log Routh ratio",
    links.Covariances: "atanh partial correlation",
    links.PartialAutocorrelations: "atanh partial autocorrelation",
}


def described(hierarchy: Hierarchy) -> dict[str, Any]:
    return {
        "given": list(hierarchy.given),
        "coordinates": _meanings(hierarchy),
        "predictors": {
            term: {"centre": float(centre), "scale": float(scale)}
            for term, centre, scale in zip(hierarchy.terms, hierarchy.centre, hierarchy.scale, strict=True)
        },
    }


def _meanings(hierarchy: Hierarchy) -> dict[str, dict[str, Any]]:
    """transform(parameter) = offset + unit * coordinate"""

    def meaning(link: Any) -> dict[str, Any]:
        transform = _TRANSFORMS[type(link)]
        offset = link.on_link_scale()[1]
        return {"transform": transform, "offset": float(offset), "unit": float(link.unit)}

    return {name: meaning(hierarchy.parameterisation.link_of[name]) for name in hierarchy.parameterisation.names}


def converted(group: xr.Dataset, stored: dict[str, Any], hierarchy: Hierarchy, origin: Any = 1.0) -> xr.Dataset:
    """In this release's order and coordinates. Where they are the file's, no digit changes.

    ``origin`` is 1 for populations, and 0 for differences between them.
    """
    names, given = hierarchy.parameterisation.names, stored["given"]
    then, now = (pd.DataFrame(each).T.reindex(names) for each in (stored["coordinates"], _meanings(hierarchy)))
    if (differs := then["transform"] != now["transform"]).any():
        name = differs.idxmax()
        raise DataError(f"It has {name} on the {then.at[name, 'transform']} scale, which this release does not use.")
    stretch = (then["unit"] / now["unit"]).to_numpy(float)
    shift = ((then["offset"] - now["offset"]) / now["unit"]).to_numpy(float)
    of_effect = stretch[hierarchy.position.max(axis=0)][:, None]

    group = group.sel(coordinate=[*names, *given], effect=hierarchy.effects, effect_2=hierarchy.effects)
    link, changed = group["link"].to_numpy().copy(), {"link_root": group["link_root"] * of_effect}
    link[..., : len(names)] = link[..., : len(names)] * stretch + shift * origin
    if hierarchy.terms:
        group = group.sel(predictor=hierarchy.terms)
        centre, scale = pd.DataFrame(stored["predictors"]).loc[["centre", "scale"], hierarchy.terms].to_numpy()
        slopes = group["link_slopes"] * of_effect
        moved = slopes.to_numpy() @ ((hierarchy.centre - centre) / scale)
        for name, effect in hierarchy.effect_of.items():
            link[..., names.index(name)] += moved[..., effect]
        changed["link_slopes"] = slopes * (hierarchy.scale / scale)
    return group.assign(link=group["link"].copy(data=link), **changed).assign_attrs(n_given=len(given))
