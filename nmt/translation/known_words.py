"""What the handling of lines asks a model about the words that it was trained on."""

import regex

# These are the words that could be names. Shorter ones are not worth a list.
SPELT_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]{2,}")
# A word that a model knows as a whole has a rarity below this.
KNOWN_AS_A_WHOLE = 2.0


class KnownWords:
    """The source words of a model. This base class knows every word equally well, and each family overrides it."""

    reads_tags = False  # The model has learnt from text with tags in it.

    def can_read(self, character: str) -> bool:
        """Return whether the model can take the character without losing its way."""
        return True

    def commonness(self, character: str) -> float:
        """Return a number that is larger for a commoner mark, and below 1 for one that training seldom had."""
        return float(self.can_read(character))

    def rarity(self, word: str) -> float:
        """Return the number of tokens that the word takes, plus a fraction that is smaller for a commoner word.

        It is infinite for a word that the model cannot read.
        """
        return 1.0

    def fits(self, sentence: str) -> bool:
        """Return whether the sentence is short enough, for a model that can take only so many tokens."""
        return True

    def usual_form(self, word: str) -> str | None:
        """Return the word in the case that it mostly had inside a sentence in training, if that is known."""
        return None

    def is_unseen(self, word: str) -> bool:
        """Return whether training had the word in no case. A model that copies such words by itself may say no."""
        return False

    def knows(self, word: str) -> bool:
        """Return whether the model knows the word as a whole, in lower case or with a capital."""
        return min(self.rarity(word.lower()), self.rarity(word.capitalize())) < KNOWN_AS_A_WHOLE
