"""The table and the plot of the docs, from the times of a run."""

import matplotlib.pyplot as plt
import numpy as np

from tests.benchmarks.posteriors.race import EPS, LONGEST_FIT
from tests.benchmarks.posteriors.samplers import Chain
from tests.benchmarks.timing import figure

_UNLUCKY = 3
_METRICS = {"dense_e": "dense", "diag_e": "diagonal", "diag": "diagonal", "low_rank": "low rank"}


def _forecast(run, k):
    return Chain(**run["chain"]).seconds(EPS[k])


def _is_forecast(run):
    """A peer whose chains got stuck is credited with what its short run promised."""
    return bool(_UNLUCKY * _forecast(run, 0) < np.median(run["seconds"][0]) < np.inf)


def _peer_time(run, k):
    return _forecast(run, k) if _is_forecast(run) else float(np.median(run["seconds"][k]))


def _best(found, k):
    return min(found["theirs"], key=lambda run: _peer_time(run, k))


def _times(found, k):
    """Ours and the best peer's, at the k-th eps."""
    return [float(np.median(found["ours"]["seconds"][k])), _peer_time(_best(found, k), k)]


def leads(results):
    """(model, eps)"""
    pairs = np.array([[_times(found, k) for k in range(len(EPS))] for found in results.values()])
    return pairs[..., 1] / pairs[..., 0]


def _mean_leads(results):
    return np.exp(np.mean(np.log(leads(results)), axis=0))


def _peer_seeds(run):
    """With the share of the way that it was run, if that is not all."""
    count, share = len(run["effective"]), np.median(run["effective"]) * EPS[0] ** 2
    return "S" if _is_forecast(run) else count if share >= 1 else f"{count} ({share:.0%})"


def table(results):
    titles = [title for eps in EPS for title in (f"Ours at {eps}", "Peer", "Lead")]
    rows = [["Model", "Unknowns", *titles, "Best peer at 0.02", "Seeds", "Compiling"]]
    rows.append(["---"] * len(rows[0]))
    for (name, found), lead in zip(results.items(), leads(results), strict=True):
        peer, own = _best(found, 0), found["ours"]
        numbers = [x for k in range(len(EPS)) for x in (*_times(found, k), lead[k])]
        setting = [peer["peer"], peer["form"], _METRICS[peer["metric"]], str(peer["acceptance"])]
        setting += ["diverges"] if np.median(peer["divergences"]) else []
        seeds = ["S" if np.median(times) > LONGEST_FIT else len(times) for times in own["seconds"]]
        seeds.append(_peer_seeds(peer))
        rows.append(
            [
                *(name, f"{own['dim']:,}", *map(figure, numbers)),
                ", ".join(part for part in setting if part != "as published"),
                ", ".join(map(str, seeds)),
                ", ".join(figure(run["compiling"]) for run in (own, peer)),
            ]
        )
    loose, tight = (f"**{figure(x)}**" for x in _mean_leads(results))
    rows.append(["Geometric mean", "", "", "", loose, "", "", tight, "", "", ""])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def plot(results, path):
    drawing, panels = plt.subplots(1, 2, figsize=(9, 5.5), sharey=True, layout="constrained")
    places, means = np.arange(len(results)), _mean_leads(results)
    for k, (panel, peer) in enumerate(zip(panels, ["mostly run", "scaled"], strict=True)):
        own, other = np.transpose([_times(found, k) for found in results.values()])
        panel.hlines(places, own, other, color="0.8", zorder=1)
        panel.scatter(own, places, label="symlangevin")
        panel.scatter(other, places, marker="s", label="Best of stanli and nutpie")
        panel.set(xscale="log", xlabel="Seconds on one core")
        panel.set_title(f"eps = {EPS[k]}: {figure(means[k])} times as fast (peers {peer})", size=10)
    panels[0].set_yticks(places, list(results))
    panels[0].invert_yaxis()
    drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    drawing.savefig(path, dpi=110)
