import pytest

from nmt.corpus.languages import closest_language, different_languages, find_language

NLLB = ["aka_Latn", "pes_Arab", "prs_Arab", "twi_Latn", "zho_Hans", "zho_Hant", "nob_Latn"]


@pytest.mark.parametrize(
    ("wanted", "codes", "expected"),
    [
        ("zh-TW", ["zh", "en"], None),
        ("zh-TW", ["zh_CN"], None),
        ("sr-Latn", ["srp_Cyrl"], None),
        ("zh", ["zh_TW"], "zh_TW"),
        ("de-AT", ["de_DE"], "de_DE"),
        ("pt-BR", ["por", "pob"], "pob"),
        ("pt-BR", ["pt", "pob"], "pob"),
        ("pt", ["pob", "por"], "por"),
        ("pt-PT", ["pob", "por"], "por"),
        ("pb", ["pt", "pt-BR"], "pt-BR"),
        *[("twi", NLLB, "twi_Latn"), ("aka", NLLB, "aka_Latn"), ("prs", NLLB, "prs_Arab"), ("fa", NLLB, "pes_Arab")],
        *[("zt", NLLB, "zho_Hant"), ("zh-HK", NLLB, "zho_Hant"), ("zh", NLLB, "zho_Hans"), ("no", NLLB, "nob_Latn")],
    ],
)
def test_a_model_gets_its_nearest_variety_and_never_another_script(wanted, codes, expected):
    assert closest_language(wanted, codes) == expected


def test_text_in_another_script_is_not_a_variant():
    assert [find_language(wanted, ["en", "zh-TW"]) for wanted in ("zh-CN", "zh-HK", "zh")] == [None, 1, 1]
    assert [different_languages("zh_CN", other) for other in ("zh-TW", "zh-Hans", "zh")] == [True, False, False]
