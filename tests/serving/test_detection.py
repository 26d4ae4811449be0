import pytest

from nmt.serving.detection import Detection
from tests.support import scripted


@pytest.mark.parametrize(
    ("text", "language"),
    [
        ("Dźensa je rjane wjedro, a dźěći hrajkaja w zahrodźe.", "hsb"),
        ("The weather is fine today.", "en"),
        ("Il fait beau aujourd'hui, et les enfants jouent dans le jardin.", "fr"),
    ],
)
def test_a_model_recognises_its_language_where_the_identifier_lacks_it(text, language):
    known = scripted({}, known="dźensa je rjane wjedro a dźěći hrajkaja w měsće the weather is fine").known_words
    assert Detection(text, ["en", "hsb", "de"], {"hsb": known}).likeliest("en")[0].language == language
