"""Fitting scores to the true costs of choices."""

from torch import Tensor

TEMPERATURE = 0.1  # differences in cost well below this matter little to the loss


def regret_loss(scores: Tensor, regret: Tensor) -> Tensor:
    """Between the softmax of (B, C) scores and that of the costs. An infinite one is left out."""
    missing = regret.isinf()
    own, wanted = (
        (logits / TEMPERATURE).masked_fill(missing, -1e4).log_softmax(dim=1)
        for logits in (scores, -regret)
    )
    # Both Kullback-Leibler divergences: one finds the best choice, the other shuns bad ones.
    return ((own.exp() - wanted.exp()) * (own - wanted)).sum(dim=1).mean()
