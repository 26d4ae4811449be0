import pytest

from nmt.corpus.units import Unit
from nmt.translation.glossary import Glossary
from nmt.translation.memory.entries import Memory
from tests.support import scripted


def with_training_text(*pairs):
    model = scripted({"files": "Dokumente"})
    model.matches_read = 1
    model.memory = Memory()
    model.memory.extend((Unit(*pair, 0) for pair in pairs), is_training_text=True)
    return model


@pytest.mark.parametrize(
    ("source", "target", "origin"),
    [
        ("Line (%s pt)", "Linie (% pt)", "repaired"),
        ("The offset", "Der <b>Versatz</b>", "repaired"),
        ("Reverse direction", "Richtun_g umkehren", "repaired"),
        ("All files", "Alle Dateien", "repaired"),
        ("%s of %d (now)", "Jetzt %2$d von %1$s", "memory"),
        ('See <a href="en">it</a>', 'Siehe <a href="de">es</a>', "memory"),
    ],
)
def test_a_training_pair_is_used_as_it_is_only_if_it_is_sound(source, target, origin):
    model = with_training_text((source, target))
    model.glossary = Glossary([("files", "Dokumente")])
    [[best]] = model.nbest([source], 1)
    assert (best.origin, best.text == target) == (origin, origin == "memory")
    model.memory.extend([Unit(source, target, 0)])
    assert model.translate([source]) == [target]


def test_a_passage_is_read_whole_with_its_match_unless_one_of_its_sentences_is_approved():
    first = "The file is too large for this disk."
    model = with_training_text((f"{first} Try later.", "Zu groß. Später."))
    model.translate([f"{first} Try again."])
    assert model.seen == [f"{first} Try again."]
    model.memory.overrule(first, "Passt nicht.")
    assert model.translate([f"{first} Try again."]) == ["Passt nicht. Try again."]
