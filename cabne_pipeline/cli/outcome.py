"""cabne outcome."""

from typing import Annotated

from cabne_pipeline.cli import options
from cabne_pipeline.cli.console import JsonOption, print_json, show, table


def outcome(
    domain: options.DomainArgument,
    *,
    bids: Annotated[
        str, options.option("JSON", "Each bidder's bids, like [[0.9],[0.5],[1]], or a JSON file.")
    ],
    rule: options.Rule = options.DEFAULT_RULE,
    json: JsonOption = False,
) -> None:
    """Run one auction on given bids."""
    from cabne_pipeline.auctions.guard import checked_outcome
    from cabne_pipeline.files.bids import read_bids
    from cabne_pipeline.files.lookup import get_domain, mechanism_from

    auction, mechanism = get_domain(domain), mechanism_from(rule)
    placed = read_bids(bids, auction)
    wins, payments = (each[0] for each in checked_outcome(mechanism, auction, placed[None]))
    bundles = [bidder.bid_bundles for bidder in auction.bidders]
    allocation = [chances[: len(own)] for own, chances in zip(bundles, wins, strict=True)]
    if json:
        print_json(
            {
                "bidders": auction.names,
                "bundles": bundles,
                "allocation": allocation,
                "payments": payments,
                "revenue": payments.sum(),
            }
        )
        return
    is_random = ((wins > 0) & (wins < 1)).any()
    rows = [
        (name, ", ".join(f"{bid:.10g}" for bid in row[: len(own)]), _won(own, won), f"{pay:.10g}")
        for name, own, row, won, pay in zip(
            auction.names, bundles, placed, wins.tolist(), payments, strict=True
        )
    ]
    headers = ["bidder", "bids", "wins", "expects to pay" if is_random else "pays"]
    show(table(f"{auction.name} under {mechanism.label}", headers, rows), "")
    show(f"{'Expected revenue' if is_random else 'Revenue'}: {payments.sum():.10g}")


def _won(bundles: tuple[tuple[str, ...], ...], chances: list[float]) -> str:
    won = [
        "+".join(bundle) + ("" if chance == 1 else f" with probability {chance:.4g}")
        for bundle, chance in zip(bundles, chances, strict=False)
        if chance
    ]
    return "; ".join(won) or "nothing"
