"""Gives BLEU in each direction of the multilingual run checkpoint=, and how often it writes the right language."""

import nmt
from benchmarks.context import Context
from nmt.corpus.prepared import PreparedCorpus
from nmt.corpus.wrong_language import language_probabilities
from nmt.runs.checkpoint_paths import model_info


def run(context: Context) -> None:
    languages = model_info(context.checkpoint).target_languages
    for direction, corpus in PreparedCorpus(context.checkpoint / "data").directions.items():
        sources, references = corpus.sides(context.settings.split)
        result = nmt.evaluate(
            context.checkpoint, sources, references, src_lang=direction.source, tgt_lang=direction.target
        )
        outputs, human = (_share_in(direction.target, lines, languages) for lines in (result.translations, references))
        bleu = result.scores["bleu"].score
        print(f"  {direction}  BLEU {bleu:.2f}  in {direction.target}: {outputs:.1%}, and {human:.1%} of references")


def _share_in(language: str, lines: list[str], languages: list[str]) -> float:
    """Return the share of the lines that py3langid finds likelier in `language` than in the model's other ones."""
    found = (max(languages, key=language_probabilities(line).__getitem__) for line in lines)
    return sum(code == language for code in found) / len(lines)
