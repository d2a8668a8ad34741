"""A proof of one bidder's ε: all bids enclosed, nothing sampled. docs/proof.md has the argument."""

from cabne_pipeline.verify.proof.losses import prove_bidder
from cabne_pipeline.verify.proof.methods import can_prove, why_no_proof

__all__ = ["can_prove", "prove_bidder", "why_no_proof"]
