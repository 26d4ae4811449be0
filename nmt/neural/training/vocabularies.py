"""Makes the vocabularies of a run: it learns them, reads the user's, or extends those of an earlier model."""

from collections.abc import Callable, Sequence
from itertools import chain

from nmt.base.logs import log
from nmt.corpus.units import Pair
from nmt.neural.settings import SubwordSettings
from nmt.neural.tokenizers.sentence_pieces import SentencePieces
from nmt.neural.tokenizers.subwords import FIXED_PIECES, Subwords, Vocabularies, tag_piece
from nmt.neural.tokenizers.wordpiece import WordPieces
from nmt.neural.training import recipe

# A text has a new script if more than this share of its letters are in no piece.
_MOST_UNKNOWN_LETTERS = 0.2


def new_vocabularies(
    sample: Sequence[Pair], characters: int, settings: SubwordSettings
) -> tuple[Vocabularies, int | None]:
    """Return the vocabularies for a corpus that has this many characters in all.

    With them comes the value of `subwords.vocab_size` that would give the same ones, if there is such a value.
    """
    if settings.model:
        given = [SentencePieces.read(file) for file in settings.model]
        log.info(f"Subwords: {' and '.join(f'{len(subwords):,}' for subwords in given)} from subwords.model")
        return Vocabularies(given[0], given[-1]), None
    texts: dict[str, Sequence[str]]
    if settings.joint:
        texts = {"joint": list(chain.from_iterable(sample))}
    else:
        texts = dict(zip(("source", "target"), zip(*sample, strict=True), strict=True))
    sizes = {
        name: settings.vocab_size or _usual_size(text, characters // len(texts), settings.vocab_scale)
        for name, text in texts.items()
    }
    learnt = [_learn(name, text, sizes[name], settings) for name, text in texts.items()]
    size, *other_sizes = set(sizes.values())
    return Vocabularies(learnt[0], learnt[-1]), None if other_sizes or settings.algorithm == "char" else size


def _learn(name: str, sample: Sequence[str], size: int, settings: SubwordSettings) -> Subwords:
    subwords: Subwords
    if settings.algorithm == "wordpiece":
        subwords = WordPieces.learn(sample, size, settings.split_digits, settings.symbols)
    else:
        subwords = SentencePieces.learn(sample, size, settings.algorithm, settings.split_digits, settings.symbols)

    message = f"Subwords: {name} {settings.algorithm} vocabulary of {len(subwords):,}"
    if settings.algorithm != "char" and len(subwords) != size:
        limit = "the most that this text can fill" if len(subwords) < size else "the least that holds its alphabet"
        message += f", adjusted from {size:,} to {limit}"
    log.info(message)
    return subwords


def _usual_size(sample: Sequence[str], characters: int, scale: float) -> int:
    # A large alphabet, such as that of Japanese, must leave room for longer pieces.
    alphabet = set().union(*sample)
    return max(recipe.vocab_size(characters, scale), 2 * len(alphabet))


def with_tags(vocabularies: Vocabularies, languages: Sequence[str]) -> Vocabularies:
    """Return vocabularies in which the source has a tag for each of these target languages."""
    source, target = vocabularies
    missing = [tag for tag in dict.fromkeys(map(tag_piece, languages)) if tag not in source.pieces]
    if not missing:
        return vocabularies
    tagged = source.extended(missing)
    return Vocabularies(tagged, tagged if source is target else target)


def with_new_scripts(vocabularies: Vocabularies, samples: Sequence[Sequence[Pair]], scale: float) -> Vocabularies:
    """Return vocabularies with more pieces for each side of `samples` whose script they lack.

    Every added piece has a new character, so the text of the old languages is encoded as before.
    """

    def grow(subwords: Subwords, sides: Callable[[Sequence[Pair]], list[Sequence[str]]]) -> Subwords:
        for text in chain.from_iterable(map(sides, samples)):
            subwords = _with_script_of(text, subwords, scale)
        return subwords

    source, target = vocabularies
    if source is target:
        joint = grow(source, lambda pairs: list(zip(*pairs, strict=True)))
        return Vocabularies(joint, joint)
    return Vocabularies(
        grow(source, lambda pairs: [[text for text, _ in pairs]]),
        grow(target, lambda pairs: [[text for _, text in pairs]]),
    )


def _with_script_of(sentences: Sequence[str], subwords: Subwords, scale: float) -> Subwords:
    known = set().union(*subwords.pieces[FIXED_PIECES:])
    letters = [character for sentence in sentences for character in sentence if character.isalpha()]
    if sum(letter not in known for letter in letters) <= _MOST_UNKNOWN_LETTERS * len(letters):
        return subwords
    learnt = subwords.learn_alike(sentences, _usual_size(sentences, sum(map(len, sentences)), scale))
    added = [piece for piece in learnt.pieces[FIXED_PIECES:] if not known.issuperset(piece)]
    log.info(f"Subwords: {len(added):,} more, for a new script")
    return subwords.extended(added)
