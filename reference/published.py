"""The figures that Bünz, Lubin and Seuken (2022) publish for core rules."""

import attrs

import cabne_pipeline as cabne

MEASURES = ("efficiency", "incentives", "revenue_ratio")


def with_strong_locals(name, global_high):
    """The locals' values follow beta(3, 1/3)."""
    domain, strong = cabne.get_domain(name), cabne.prior("beta", a=3, b=1 / 3)
    priors = {"L": strong, "G": cabne.prior(high=global_high)}
    bidders = [attrs.evolve(b, values=[priors[b.name[0]]] * len(b.values)) for b in domain.bidders]
    return attrs.evolve(domain, bidders=bidders)


def core(reference, weights, amplification=1):
    parameters = {"reference": reference, "weights": weights, "amplification": amplification}
    return cabne.get_mechanism("core", **parameters)


# A domain, a rule, vcg-nearest's published figures, and the rule's published gains in per cent.
LLG = {
    "LLG": (
        cabne.get_domain("llg"),
        core("shapley", "vcg-payoff", 10),
        (0.9803, 0.32, 0.9130),
        (0.29, 2.69, 1.43),
    ),
    "LLG, strong locals": (
        with_strong_locals("llg", 3.6),
        core("vcg", "inverse-vcg-payoff", 3),
        (0.9779, 0.59, 0.8824),
        (1.19, 21.0, 14.7),
    ),
}


LLLLGG = {
    "LLLLGG, strong locals": (
        with_strong_locals("llllgg", 2),
        core("zero", "equal"),
        (0.971, 2.170, 1.373),
        (2.1, 36.4, 4.0),
    ),
}


def gains(before, after):
    """In per cent; lower incentives are a gain."""
    signs = (1, -1, 1)
    return [100 * s * (b / a - 1) for s, a, b in zip(signs, before, after, strict=True)]


def figures(result):
    report = cabne.report(result)
    return [getattr(report, measure) for measure in MEASURES]
