"""Low-rank adapters, through `peft`.

Hu et al. 2022, "LoRA: Low-Rank Adaptation of Large Language Models".
"""

from typing import Any, NamedTuple

from nmt.base.huggingface import import_library, quietly


class Adapters(NamedTuple):
    """Each linear layer but the output layer gains the product of two thin matrices, times `alpha / rank`."""

    rank: int
    alpha: float

    def add_to(self, network: Any) -> Any:
        """Change the network in place, so that only its adapters are trained. The result can `merge_and_unload`."""
        peft = import_library("peft")
        config = peft.LoraConfig(r=self.rank, lora_alpha=self.alpha, target_modules="all-linear")
        with quietly():
            return peft.LoraModel(network, config, "default")
