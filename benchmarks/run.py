"""Speed and memory beside the peers, against the targets. Prints Markdown; docs/performance.md has the method.

Run it on a machine that is doing nothing else. Data are simulated, unless a row names them.
"""

import argparse
import os
import platform
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding
import op_speed
from speed import diaries, fits, gradients, release, scale
from speed.measure import print_table


def main():
    parts = {
        "op": ("The likelihood Op", op_speed.rows),
        "gradients": ("Value and gradient", gradients.rows),
        "sizes": ("Number of states", scale.sizes),
        "effects": ("Random effects as columns, against as states", scale.random_effects),
        "fits": ("Whole fits", lambda: fits.rows(options.data)),
        "sampling": ("Sampling", lambda: fits.sampling(options.data)),
        "brms": ("Sampling, against brms", fits.against_brms),
        "hierarchies": ("Varying parameters", diaries.hierarchies),
        "networks": ("Networks", lambda: diaries.networks(options.data)),
        "families": ("Counts and ratings", lambda: diaries.families(options.data)),
        "wait": ("First use", scale.waits),
        "release": ("Against another commit", lambda: release.rows(options.against, options.data)),
        "scale": ("Large data", scale.rows),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, help="a folder with the real data sets")
    parser.add_argument("--against", type=Path, help="a checkout of another commit, for the part named release")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")

    warnings.simplefilter("ignore")
    packages = ", ".join(f"{name} {version(name)}" for name in ("driftline", "numba", "pymc", "nutpie"))
    machine = f"{os.cpu_count()} cores ({llvmlite.binding.get_host_cpu_name()}), {platform.system()}"
    print(f"{machine}; Python {platform.python_version()}, {packages}.")
    start = time.perf_counter()
    for name in options.parts or parts:
        print_table(*parts[name])
    print(f"\nThe run took {(time.perf_counter() - start) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
