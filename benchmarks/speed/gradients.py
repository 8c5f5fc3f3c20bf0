"""The value and gradient of the whole compiled PyMC log density, priors included, beside the peers' likelihoods."""

from importlib.metadata import version

import numpy as np
import op_speed
from pymc.blocking import DictToArrayBijection
from statsmodels.tsa.statespace.sarimax import SARIMAX

from driftline.bayes import labels
from driftline.bayes.graph import Graph
from driftline.bayes.mode import Density
from speed import cases
from speed.measure import agree, has, in_own_environment, row, skipped
from speed.peers.celerite import Celerite
from speed.timing import fastest

LENGTH = 4800


def nanoseconds(function):
    return fastest(function) / LENGTH * 1e9


def density_times(graph, point):
    """Per occasion: of the value, and of the value with its gradient."""
    point = {each.name: point[each.name] for each in graph.value_vars}
    value = graph.compile_logp(mode="NUMBA")
    both = graph.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    both.set_extra_values({})
    x = DictToArrayBijection.map(point).data
    agree(value(point), both(x)[0])
    return nanoseconds(lambda: value(point)), nanoseconds(lambda: both(x))


def at_mode(model):
    """The parameters at the posterior mode, the likelihood term of the PyMC model there, and its times."""
    density = Density(Graph(model), jacobian=False)  # of the graph that sample() runs
    graph, point = density.graph.pymc, {"coordinates": density.mode()[0].x}
    mode = {block.name: block.take(density.parameters(point["coordinates"])) for block in labels.blocks(model)}
    return mode, graph.compile_logp(graph["y"], mode="FAST_COMPILE")(point), *density_times(graph, point)


def against(work, ours, theirs, at_least=None):
    return row(work, theirs / ours, "x", f"{ours:,.0f} against {theirs:,.0f} ns per occasion", at_least=at_least)


def arma():
    data = cases.arma_series(LENGTH)
    mode, loglik, value, gradient = at_mode(cases.arma(data))
    point = np.hstack([mode[name] for name in ("beta", "ar", "ma", "noise")])
    peer, name = SARIMAX(data.y, np.ones(LENGTH), order=(2, 0, 1)), f"statsmodels {version('statsmodels')}"
    agree(loglik, peer.loglike(point))
    yield against(f"ARMA(2,1), value, against {name}", value, nanoseconds(lambda: peer.loglike(point)))
    yield against("ARMA(2,1), gradient, against its score", gradient, nanoseconds(lambda: peer.score(point)), 50)
    if not has("uv"):
        yield skipped("ARMA(2,1), against pymc-extras", "needs uv")
        return
    peer = in_own_environment("pymc-extras>=0.15,<0.16", "extras_arma.py", y=data.y.to_numpy(), point=point)
    agree(loglik, peer["loglik"])
    yield against(f"ARMA(2,1), gradient, against {peer['name']}", gradient, peer["seconds"] / LENGTH * 1e9, 100)


def carma():
    data = cases.carma_series(LENGTH)
    mode, loglik, value, gradient = at_mode(cases.carma(data))
    peer = Celerite(data.t.to_numpy(), data.y.to_numpy())
    point = peer.parameters(*(np.squeeze(mode[name]) for name in ("beta", "drift", "ma", "noise", "error")))
    agree(loglik, peer.value(point))
    agree(loglik, peer.value_and_gradient(point)[0])
    away = 1.1 * point
    slopes = [(peer.value(away + step) - peer.value(away - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    agree(peer.value_and_gradient(away)[1], slopes, 1e-5)
    work = f"CARMA(2,1), unequal times, {{}}, against celerite2 {version('celerite2')}"
    yield against(work.format("value"), value, nanoseconds(lambda: peer.value(point)))
    yield against(work.format("gradient"), gradient, nanoseconds(lambda: peer.value_and_gradient(point)), 1)


def hierarchy():
    data, subjects = cases.varied_panel()
    graph, rng = Graph(cases.hierarchical(data)).pymc, np.random.default_rng(0)
    point = {name: each + rng.normal(0, 0.1, each.shape) for name, each in graph.initial_point(0).items()}
    value, gradient = density_times(graph, point)
    yield row("Hierarchical panel, 96 x 50, value", value, "ns per occasion")
    yield row("Hierarchical panel, gradient", gradient, "ns per occasion", at_most=75)
    if not has("uv"):
        yield skipped("Hierarchical panel, against JAX", "needs uv")
        return
    matrices = cases.matrices(subjects)
    t, y = data.t.to_numpy().reshape(96, 50), data[["a", "b"]].to_numpy().reshape(96, 50, 2)
    peer = in_own_environment("jax>=0.12,<0.13", "jax_panel.py", t=t, y=y, matrices=matrices)
    for ours, theirs in zip(op_speed.panel_op(data)(*matrices), [peer["loglik"], *peer["gradients"]], strict=True):
        agree(ours, theirs)
    yield against(
        f"Hierarchical panel, gradient, against {peer['name']}", gradient, peer["seconds"] / LENGTH * 1e9, 200
    )


def rows():
    yield from arma()
    yield from carma()
    yield from hierarchy()
