"""The description of a pretrained model, whichever engine runs it."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from nmt.base.cache import check_files
from nmt.base.errors import damaged_file_error
from nmt.base.huggingface import PREFIX
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.base.settings import build_settings
from nmt.neural.model_spec import usual_max_lengths
from nmt.neural.tokens import Ids
from nmt.pretrained.folders import DESCRIPTION, referred_files
from nmt.pretrained.prompts import Prompt, Prompts, open_prompts
from nmt.pretrained.tokenizer import PretrainedTokenizer, TokenizerKnowledge, TokenizerPair
from nmt.translation.directions import direction_of
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings

# Some of these models have more positions, but none has learnt from longer sentences.
_MOST_POSITIONS = 512
# With this, a translation may have three times the tokens of its source.
_LENGTH_RATIO = 1.5


@dataclass(frozen=True)
class PretrainedSpec:
    """Everything about a model except its weights."""

    info: ModelInfo
    prompts: Prompts
    vocabularies: TokenizerPair

    def for_direction(self, info: ModelInfo) -> "PretrainedSpec":
        return replace(self, info=info)

    @cached_property
    def prompt(self) -> Prompt:
        """The prompt of the chosen direction. It is empty while none is chosen."""
        return Prompt([], []) if self.info.target_choices else self.prompts.prompt(direction_of(self.info))

    @property
    def max_tokens(self) -> int:
        """The most tokens that the model can take on either side, besides its prompt and the two end marks."""
        positions = min(getattr(self.prompts.config, "max_position_embeddings", _MOST_POSITIONS), _MOST_POSITIONS)
        return positions - max(map(len, self.prompt)) - 2

    @property
    def longest_translation(self) -> int:
        """The most tokens that search may write. The rest is left for the terms of a glossary."""
        return self.max_tokens * 7 // 8

    def known_words(self) -> TokenizerKnowledge:
        # A source must leave room for a translation that has more tokens.
        return TokenizerKnowledge(self.vocabularies.source, self.max_tokens // 2)

    def max_lengths(self, source_lengths: Ids, search: SearchSettings) -> Ids:
        return np.minimum(usual_max_lengths(source_lengths, _LENGTH_RATIO, search), self.longest_translation)


def load_spec(folder: Path) -> PretrainedSpec:
    """Read a reference, a fine-tuned model or an export, and check its files."""
    manifest = read_manifest(folder / MODEL_MANIFEST)
    try:
        info = build_settings(ModelInfo, manifest["info"])
        files = referred_files(folder)
    except (KeyError, TypeError) as error:
        raise damaged_file_error(folder / MODEL_MANIFEST) from error
    if files:
        return read_spec(files.folder, PREFIX + files.name, info)
    check_files(folder, manifest["files"])
    return read_spec(folder / DESCRIPTION, str(folder), info)


def read_spec(description: Path, name: str, info: ModelInfo) -> PretrainedSpec:
    """Read a folder with a configuration and a tokeniser. Errors call the model `name`."""
    prompts = open_prompts(description, name)
    config = prompts.config
    is_shared = getattr(config, "share_encoder_decoder_embeddings", True)
    source = PretrainedTokenizer(prompts.tokenizer, config.vocab_size, is_target=False)
    target = PretrainedTokenizer(prompts.tokenizer, config.vocab_size if is_shared else config.decoder_vocab_size, True)
    return PretrainedSpec(info, prompts, TokenizerPair(source, target))
