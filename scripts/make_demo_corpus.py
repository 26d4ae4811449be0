"""Writes the synthetic English-German corpus in data/. The same seed gives the same files.

The grammar is small but has what makes German hard: gender, case after verbs and prepositions,
adjective endings, subject-verb agreement, the verb in second place, and verbs at the end of a clause.
Words are drawn with Zipf-like frequencies, so that some forms are rare.
"""

import argparse
import random
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

T = TypeVar("T")

SEED = 1
SIZES = {"train": 7000, "valid": 300, "test": 500}
NOMINATIVE, ACCUSATIVE, DATIVE = range(3)


def table(text: str) -> list[list[str]]:
    return [entry.split() for entry in text.split(",")]


# English singular and plural, gender, German singular and plural; then, if weak, the other singular cases.
PEOPLE = table("""man men m Mann Männer, woman women f Frau Frauen, child children n Kind Kinder,
    boy boys m Junge Jungen Jungen, girl girls n Mädchen Mädchen, teacher teachers m Lehrer Lehrer,
    sister sisters f Schwester Schwestern, neighbour neighbours m Nachbar Nachbarn Nachbarn,
    doctor doctors m Arzt Ärzte, aunt aunts f Tante Tanten, student students m Student Studenten Studenten,
    baker bakers m Bäcker Bäcker, queen queens f Königin Königinnen, guest guests m Gast Gäste,
    brother brothers m Bruder Brüder, daughter daughters f Tochter Töchter, cook cooks m Koch Köche,
    tourist tourists m Tourist Touristen Touristen, mother mothers f Mutter Mütter, king kings m König Könige,
    farmer farmers m Bauer Bauern Bauern, actress actresses f Schauspielerin Schauspielerinnen,
    judge judges m Richter Richter, niece nieces f Nichte Nichten, pilot pilots m Pilot Piloten Piloten""")
THINGS = table("""book books n Buch Bücher, table tables m Tisch Tische, lamp lamps f Lampe Lampen,
    car cars n Auto Autos, key keys m Schlüssel Schlüssel, bag bags f Tasche Taschen, ball balls m Ball Bälle,
    picture pictures n Bild Bilder, bottle bottles f Flasche Flaschen, chair chairs m Stuhl Stühle,
    bicycle bicycles n Fahrrad Fahrräder, cup cups f Tasse Tassen, hat hats m Hut Hüte,
    knife knives n Messer Messer, jacket jackets f Jacke Jacken, suitcase suitcases m Koffer Koffer,
    shirt shirts n Hemd Hemden, candle candles f Kerze Kerzen, basket baskets m Korb Körbe,
    boat boats n Boot Boote, violin violins f Geige Geigen, mirror mirrors m Spiegel Spiegel,
    pillow pillows n Kissen Kissen, fork forks f Gabel Gabeln, umbrella umbrellas m Schirm Schirme""")
PLACES = table("""garden gardens m Garten Gärten, kitchen kitchens f Küche Küchen, house houses n Haus Häuser,
    park parks m Park Parks, school schools f Schule Schulen, hotel hotels n Hotel Hotels,
    shop shops m Laden Läden, church churches f Kirche Kirchen, museum museums n Museum Museen,
    tower towers m Turm Türme, factory factories f Fabrik Fabriken, castle castles n Schloss Schlösser""")
PERSON_ADJECTIVES = table("""young jung, old alt, friendly freundlich, tired müde, clever klug, sad traurig,
    rich reich, polite höflich, honest ehrlich, curious neugierig, proud stolz, brave mutig""")
THING_ADJECTIVES = table("""new neu, small klein, big groß, old alt, red rot, beautiful schön, green grün,
    white weiß, clean sauber, black schwarz, yellow gelb, dirty schmutzig, ugly hässlich, grey grau""")
# English base, -s and participle; German infinitive, third person and participle.
THING_VERBS = table("""see sees seen sehen sieht gesehen, buy buys bought kaufen kauft gekauft,
    find finds found finden findet gefunden, need needs needed brauchen braucht gebraucht,
    take takes taken nehmen nimmt genommen, sell sells sold verkaufen verkauft verkauft,
    lose loses lost verlieren verliert verloren, hide hides hidden verstecken versteckt versteckt,
    steal steals stolen stehlen stiehlt gestohlen, forget forgets forgotten vergessen vergisst vergessen,
    draw draws drawn zeichnen zeichnet gezeichnet, order orders ordered bestellen bestellt bestellt""")
# After | comes a particle, which goes to the end of a main clause.
PERSON_VERBS = table("""visit visits visited besuchen besucht besucht, meet meets met treffen trifft getroffen,
    call calls called rufen|an ruft angerufen, ask asks asked fragen fragt gefragt,
    invite invites invited laden|ein lädt eingeladen, praise praises praised loben lobt gelobt,
    understand understands understood verstehen versteht verstanden""")
DATIVE_VERBS = table("""help helps helped helfen hilft geholfen, thank thanks thanked danken dankt gedankt,
    trust trusts trusted vertrauen vertraut vertraut, answer answers answered antworten antwortet geantwortet""")
GIVING_VERBS = table("""give gives given geben gibt gegeben, show shows shown zeigen zeigt gezeigt,
    bring brings brought bringen bringt gebracht, send sends sent schicken schickt geschickt""")
# English singular and plural, German singular and plural.
MODALS = table("""wants_to want_to will wollen, can can kann können, must must muss müssen, will will wird werden""")
REPORTS = table("""says say sagt sagen, knows know weiß wissen, believes believe glaubt glauben,
    hopes hope hofft hoffen""")
PREPOSITIONS = table("in in, behind hinter, in_front_of vor, next_to neben")
CONJUNCTIONS = table("because weil, although obwohl, if wenn, while während")
OPENERS = table("today heute, perhaps vielleicht, now jetzt, unfortunately leider")

# By gender (p for plural), then by case.
DEFINITE = {"m": "der den dem", "f": "die die der", "n": "das das dem", "p": "die die den"}
STRONG = {"m": "er en em", "f": "e e er", "n": "es es em", "p": "e e en"}
WEAK = {"m": "e en en", "f": "e e en", "n": "e e en", "p": "en en en"}
LIKE_EIN = {"m": "- en em", "f": "e e er", "n": "- - em", "p": "e e en"}


class Phrase(NamedTuple):
    english: str
    german: str
    plural: bool = False


class Clause(NamedTuple):
    english: str
    subject: str
    verb: str  # the finite one
    middle: str
    end: str  # an infinitive or a participle
    particle: str

    def main(self, opener: str = "") -> str:
        """The verb comes second, so anything in front pushes the subject behind it."""
        start = f"{opener} {self.verb} {self.subject}" if opener else f"{self.subject} {self.verb}"
        return f"{start} {self.middle} {self.particle}{self.end}"

    def subordinate(self) -> str:
        return f"{self.subject} {self.middle} {self.end} {self.particle}{self.verb}"


class Grammar:
    def __init__(self, seed: int) -> None:
        self.rng = random.Random(seed)

    def pick(self, entries: Sequence[T]) -> T:
        return self.rng.choices(entries, [1 / rank for rank in range(1, len(entries) + 1)])[0]

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def noun_phrase(self, nouns: list[list[str]], case: int, known: bool = False) -> Phrase:
        """`known` rules out the indefinite article, which German would move in the clause."""
        one, many, gender, singular, plural, *weak = self.pick(nouns)
        if self.chance(0.3 if nouns is not PLACES else 0.0):
            gender, english = "p", many
            german = plural + ("n" if case == DATIVE and plural[-1] not in "ns" else "")
        else:
            english, german = one, weak[0] if weak and case != NOMINATIVE else singular

        strong, like_ein, ending = (forms[gender].split()[case] for forms in (STRONG, LIKE_EIN, WEAK))
        determiner = self.pick(["the", "my", "this", "our"] if known else ["the", "a", "my", "this", "our"])
        if determiner == "the":
            article = DEFINITE[gender].split()[case]
        elif determiner == "this":
            determiner, article = "these" if gender == "p" else "this", f"dies{strong}"
        elif determiner == "a" and gender == "p":
            determiner, article = self.pick(table("two zwei, three drei"))
            ending = strong
        else:
            article = {"a": "ein", "my": "mein", "our": "unser"}[determiner] + like_ein.strip("-")
            # Where the article shows no gender, the adjective must.
            ending = strong if like_ein == "-" else ending

        if self.chance(0.35):
            adjective, stem = self.pick(PERSON_ADJECTIVES if nouns is PEOPLE else THING_ADJECTIVES)
            english, german = f"{adjective} {english}", f"{stem.removesuffix('e')}{ending} {german}"
        if determiner == "a" and english.startswith(("a", "e", "i", "o", "u", "honest")):
            determiner = "an"
        return Phrase(f"{determiner} {english}", f"{article} {german}", gender == "p")

    def complement(self) -> tuple[list[str], Phrase]:
        """A verb and its objects."""
        verbs = self.pick([THING_VERBS, PERSON_VERBS, DATIVE_VERBS, GIVING_VERBS])
        if verbs is GIVING_VERBS:
            person, thing = self.noun_phrase(PEOPLE, DATIVE, known=True), self.noun_phrase(THINGS, ACCUSATIVE)
            return self.pick(verbs), Phrase(f"{thing.english} to {person.english}", f"{person.german} {thing.german}")
        nouns, case = THINGS if verbs is THING_VERBS else PEOPLE, DATIVE if verbs is DATIVE_VERBS else ACCUSATIVE
        objects = self.noun_phrase(nouns, case)
        if self.chance(0.25):
            (english, german), place = self.pick(PREPOSITIONS), self.noun_phrase(PLACES, DATIVE)
            where = f"{german} {place.german}".replace("in dem ", "im ")
            objects = Phrase(f"{objects.english} {english} {place.english}", f"{objects.german} {where}")
        return self.pick(verbs), objects

    def clause(self) -> Clause:
        subject = self.noun_phrase(PEOPLE, NOMINATIVE)
        (base, third, done, infinitive, german_third, participle), objects = self.complement()
        infinitive, _, particle = infinitive.partition("|")
        tense = self.pick(["present", "perfect", "modal"])
        if tense == "present":
            forms, english_end, end = [third, base, german_third, infinitive], "", ""
        elif tense == "perfect":
            forms, english_end, end, particle = ["has", "have", "hat", "haben"], done, participle, ""
        else:
            forms, english_end, end, particle = self.pick(MODALS), base, particle + infinitive, ""
        english = f"{subject.english} {forms[subject.plural]} {english_end} {objects.english}"
        return Clause(english, subject.german, forms[2 + subject.plural], objects.german, end, particle)

    def sentence(self) -> tuple[str, str]:
        clause = self.clause()
        shape = self.pick(["plain", "reason", "report", "opener", "reason first"])
        if shape == "plain":
            english, german = clause.english, clause.main()
        elif shape == "opener":
            opener = self.pick(OPENERS)
            english, german = f"{opener[0]} {clause.english}", clause.main(opener[1])
        elif shape == "report":
            speaker, verb = self.noun_phrase(PEOPLE, NOMINATIVE), self.pick(REPORTS)
            english = f"{speaker.english} {verb[speaker.plural]} that {clause.english}"
            german = f"{speaker.german} {verb[2 + speaker.plural]}, dass {clause.subordinate()}"
        else:
            conjunction, other = self.pick(CONJUNCTIONS), self.clause()
            reason = Phrase(f"{conjunction[0]} {other.english}", f"{conjunction[1]} {other.subordinate()}")
            if shape == "reason":
                english, german = f"{clause.english} {reason.english}", f"{clause.main()}, {reason.german}"
            else:
                english, german = f"{reason.english}, {clause.english}", clause.main(f"{reason.german},")
        return finish(english), finish(german)


def finish(words: str) -> str:
    text = " ".join(words.replace("_", " ").split()).replace(" ,", ",")
    return f"{text[0].upper()}{text[1:]}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).resolve().parents[1] / "data")
    folder = parser.parse_args().folder
    grammar = Grammar(SEED)
    pairs: dict[str, str] = {}
    while len(pairs) < sum(SIZES.values()):
        pairs.setdefault(*grammar.sentence())
    rows = [f"{english}\t{german}\n" for english, german in pairs.items()]
    grammar.rng.shuffle(rows)
    for split, size in SIZES.items():
        (folder / f"synthetic.{split}.tsv").write_bytes("".join(["en\tde\n", *rows[:size]]).encode())
        rows = rows[size:]


if __name__ == "__main__":
    main()
