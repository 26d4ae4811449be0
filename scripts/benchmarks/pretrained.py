"""Compares search on t5-small with `generate` of transformers, on the English sentences of Multi30k."""

from functools import partial
from typing import Any

import nmt
from benchmarks.context import Context
from benchmarks.timing import Decode, translate_in_turns
from nmt.base.huggingface import import_library
from nmt.corpus.lines import read_lines

_MODEL = "google-t5/t5-small"
_PREFIX = "translate English to German: "
_SENTENCES = 256
_SENTENCES_PER_TURN = 128
_PEER_BATCH_SIZES = (16, 64)
_MOST_TOKENS = 100


def run(context: Context) -> None:
    transformers = import_library()
    device = context.settings.device
    tokenizer = transformers.AutoTokenizer.from_pretrained(_MODEL)
    network = transformers.AutoModelForSeq2SeqLM.from_pretrained(_MODEL).to(device)
    model = nmt.load(f"hf:{_MODEL}", tgt_lang="de", device=device)
    folder = context.corpus_folder("multi30k") / "raw"
    sources, references = (list(read_lines(str(folder / f"val.{side}.gz")))[:_SENTENCES] for side in ("en", "de"))

    for beam_size in (1, 5):
        search = {"beam_size": beam_size, "max_length": _MOST_TOKENS, "protect": False, "split_sentences": False}
        decoders: dict[str, Decode] = {"nmt": partial(model.translate, search=search)}
        for size in _PEER_BATCH_SIZES:
            decoders[f"generate, batches of {size}"] = partial(_generate, tokenizer, network, beam_size, size)
        outputs, seconds = translate_in_turns(decoders, sources, _SENTENCES_PER_TURN)
        for name, lines in outputs.items():
            same = sum(map(str.__eq__, lines, outputs["nmt"]))
            bleu = nmt.score(lines, references, metrics=["bleu"])["bleu"].score
            speed = len(sources) / seconds[name]
            print(
                f"  beam {beam_size}  {name:24} {speed:5.1f} sentences/s  BLEU {bleu:.2f}  {same} as nmt's", flush=True
            )


def _generate(tokenizer: Any, network: Any, beam_size: int, batch_size: int, sources: list[str]) -> list[str]:
    """Translate in batches of similar length, as a careful user of the library would."""
    by_length = sorted(sources, key=len)
    translation_of: dict[str, str] = {}
    for first in range(0, len(by_length), batch_size):
        batch = by_length[first : first + batch_size]
        inputs = tokenizer([_PREFIX + source for source in batch], padding=True, return_tensors="pt").to(network.device)
        ids = network.generate(**inputs, num_beams=beam_size, max_new_tokens=_MOST_TOKENS)
        translation_of.update(zip(batch, tokenizer.batch_decode(ids, skip_special_tokens=True), strict=True))
    return [translation_of[source] for source in sources]
