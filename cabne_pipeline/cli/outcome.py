"""cabne outcome."""

from collections.abc import Iterable
from typing import Annotated

import typer

import cabne_pipeline as cabne
from cabne_pipeline.cli import options
from cabne_pipeline.cli.console import JsonOption, print_json, show, table
from cabne_pipeline.records.display import bundle_text, printable, wording
from cabne_pipeline.records.errors import InputError

_MOST_SHOWN = 8


def outcome(
    domain: Annotated[
        str,
        typer.Argument(
            metavar="DOMAIN", help="A name or a TOML file; without --bids, a CATS or SATS bid file."
        ),
    ],
    *,
    bids: Annotated[
        str | None,
        options.option("JSON", "Each bidder's bids, like [[0.9],[0.5],[1]], or a JSON file."),
    ] = None,
    rule: options.Rule = options.DEFAULT_RULE,
    json: JsonOption = False,
) -> None:
    """Run one auction on given bids."""
    from cabne_pipeline import registry
    from cabne_pipeline.auctions.guard import checked_outcome
    from cabne_pipeline.files.bids import read_bids

    mechanism = cabne.get_mechanism(rule)
    if bids is not None:
        placed = read_bids(bids, auction := cabne.get_domain(domain))
    elif domain.lower().endswith(".toml") or domain.partition(":")[0] in registry.names("domains"):
        raise InputError(f"{printable(domain)} is a domain, so it needs --bids")
    else:
        auction, placed = cabne.read_cats(domain)
    wins, payments = (each[0] for each in checked_outcome(mechanism, auction, placed[None]))
    bundles = [bidder.awards for bidder in auction.bidders]
    allocation = [chances[: len(own)] for own, chances in zip(bundles, wins, strict=True)]
    if json:
        print_json(
            {
                "bidders": auction.names,
                "bundles": bundles,
                "allocation": allocation,
                "payments": payments,
                "buyer_cost" if auction.procurement else "revenue": payments.sum(),
            }
        )
        return
    is_random = bool(((wins > 0) & (wins < 1)).any())
    rows = [
        (
            each.name,
            _bids(row[: each.shape[1]], won if each.bids is None else []),
            _won(each.awards, won),
            _amounts([paid]),
        )
        for each, row, won, paid in zip(
            auction.bidders, placed.tolist(), wins.tolist(), payments, strict=True
        )
    ]
    says = wording(auction.procurement)
    pays = ("is paid", "expects to be paid") if auction.procurement else ("pays", "expects to pay")
    headers = ["bidder", f"{says.bid}s", "wins", pays[is_random]]
    show(table(f"{auction.name} under {mechanism.label}", headers, rows), "")
    total = "expected " * is_random + says.measures["revenue"]
    show(f"{total.capitalize()}: {payments.sum():.10g}")


def _amounts(amounts: Iterable[float]) -> str:
    return ", ".join(f"{amount:.10g}" for amount in amounts)


def _bids(amounts: list[float], chances: list[float]) -> str:
    """All of a bidder's bids if they are few, and otherwise their number and those that win."""
    if len(amounts) <= _MOST_SHOWN:
        return _amounts(amounts)
    winning = [amount for amount, chance in zip(amounts, chances, strict=False) if chance]
    return f"{len(amounts):,} in all" + f", winning with {_amounts(winning)}" * bool(winning)


def _won(bundles: tuple[tuple[str, ...], ...], chances: list[float]) -> str:
    won = [
        bundle_text(bundle) + ("" if chance == 1 else f" with probability {chance:.4g}")
        for bundle, chance in zip(bundles, chances, strict=False)
        if chance
    ]
    return "; ".join(won) or "nothing"
