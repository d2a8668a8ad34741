"""The README's picture: LLG's equilibria under three core rules, and the way to each.

Run as: python examples/readme_figure.py docs/llg.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import cabne_pipeline as cabne

RULES = {"proxy": "#D55E00", "vcg-nearest": "#0072B2", "nearest-bid": "#009E73"}

domain = cabne.get_domain("llg")
figure = Figure(figsize=(8.4, 3.3), layout="constrained")
bids, losses = figure.subplots(1, 2)
values = np.linspace(0, 1, 500)
bids.plot(values, values, color="grey", ls="--", lw=1, label="truthful")

for name, colour in RULES.items():
    result = cabne.solve(domain, cabne.get_mechanism(name), epsilon=1e-5)
    label = f"{name}: {cabne.report(result).efficiency:.1%} efficient"
    print(f"{label}, {result.status}")
    own = result.profile["L1"](values)[:, 0]
    bids.plot(values, own, color=colour, lw=2.2, label=label)
    bids.fill_between(values, own, values, color=colour, alpha=0.08, lw=0)

    rounds = [each for each in result.history if each.phase == cabne.Phase.INNER]
    steps, estimates = [each.iteration for each in rounds], [each.loss for each in rounds]
    losses.plot(steps, estimates, color=colour, lw=1.5, marker=".")
    losses.plot(result.history[-1].iteration, result.certificate.epsilon, "D", color=colour)

bids.set(title="What a local bidder bids in equilibrium", xlabel="value", ylabel="bid")
losses.set(title="What a better bid would gain", xlabel="iteration", yscale="log")
losses.plot([], [], color="grey", marker=".", label="estimate during the search")
losses.plot([], [], "D", color="grey", label="certified ε")
losses.axhline(result.settings.epsilon, color="grey", ls="--", lw=1, label="target")
for axes in (bids, losses):
    axes.legend(frameon=False, fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    axes.title.set_fontsize(11)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "llg.png", dpi=130)
