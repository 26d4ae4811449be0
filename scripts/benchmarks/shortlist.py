"""Gives BLEU and the speed of beam search on checkpoint=, with and without the shortlist."""

from functools import partial

import nmt
from benchmarks.context import Context
from benchmarks.timing import translate_in_turns
from nmt.corpus.prepared import PreparedCorpus
from nmt.runs.checkpoint_paths import model_folder

_LINES_PER_TURN = 500


def run(context: Context) -> None:
    from nmt.neural.store import load_spec

    model = nmt.load(context.checkpoint, device=context.settings.device)
    sources, references = PreparedCorpus(context.checkpoint / "data").sides(context.settings.split)
    model.translate(sources[:10], {"shortlist": True})
    decoders = {shortlist: partial(model.translate, search={"shortlist": shortlist}) for shortlist in (False, True)}
    translations, seconds = translate_in_turns(decoders, sources, _LINES_PER_TURN)

    print(f"  {len(load_spec(model_folder(context.checkpoint)).vocabularies.target):,} subwords")
    for shortlist, lines in translations.items():
        bleu = nmt.score(lines, references, metrics=["bleu"], tokenize=model.info.bleu_tokenize)["bleu"].score
        speed = f"{len(sources) / seconds[shortlist]:5.0f} sentences/s  {seconds[False] / seconds[shortlist]:.2f} x"
        print(f"  shortlist={shortlist!s:5}  {speed}  BLEU {bleu:.2f}")
