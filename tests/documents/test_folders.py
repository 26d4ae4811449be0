import json
import logging

import pytest

import nmt
from nmt.documents.folders import reason_to_copy
from nmt.workflows import translate_file
from nmt.workflows.aids import give_aids
from tests.support import scripted

TEXTS = '{"a": "The dog", "b": "Open", "c": "dog"}'
STRINGS = '<resources><string name="a">dog</string></resources>'


@pytest.mark.parametrize(
    ("path", "content", "reason"),
    [
        ("en.json", TEXTS, None),
        ("locales/common.json", TEXTS, None),
        ("locales/en/how_to.json", TEXTS, None),
        ("en/common.json", '{"a": "The dog"}', None),
        ("_locales/en/messages.json", '{"a": {"message": "The dog", "description": "a"}}', None),
        ("app.arb", '{"a": "dog"}', None),
        ("devise.yml", "# a\nen:\n  a: dog\n  n: 1\n", None),
        ("messages.properties", "a=The dog", None),
        ("Base.lproj/Main.strings", '"a" = "dog";', None),
        ("res/values/strings.xml", STRINGS, None),
        ("locales/fr.json", TEXTS, "other languages"),
        ("messages_pt_BR.properties", "a=The dog", "other languages"),
        ("devise.yml", "fr:\n  a: dog\n", "other languages"),
        ("res/values-pt-rBR/strings.xml", STRINGS, "other languages"),
        ("fr.lproj/Main.strings", '"a" = "dog";', "other languages"),
        ("locales/en/package.json", TEXTS, "for programs"),
        ("tsconfig.base.json", "{/* a */,}", "for programs"),
        ("en/_config.yml", "title: The dog", "for programs"),
        ("application.properties", "name=The dog", "for programs"),
        ("res/values/donottranslate.xml", STRINGS, "for programs"),
        ("data.json", TEXTS, "settings or data"),
        ("en/dogs.json", '[{"name": "Red Dog", "kind": "pet", "age": 3}]', "settings or data"),
        ("en/template.yml", "{{ a }}: {", "settings or data"),
        ("i18n/options.json", '{"fallback": "en", "debug": true, "name": "The dog"}', "settings or data"),
        ("ci.yml", "name: Run the tests\non: push", "settings or data"),
        ("db.properties", "name=The dog", "settings or data"),
        ("res/layout/main.xml", '<TextView text="The dog"/>', "settings or data"),
        ("res/values/colors.xml", '<resources><color name="a">#fff</color></resources>', "settings or data"),
    ],
)
def test_only_catalogues_of_the_source_language_are_translated(tmp_path, path, content, reason):
    (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / path).write_text(content)
    found = reason_to_copy(tmp_path, (tmp_path / path).relative_to(tmp_path), "en", None)
    assert reason in found if reason else found is None


def test_a_project_is_translated_with_an_earlier_pair_of_files_as_its_memory(tmp_path, monkeypatch, caplog):
    def open_model(checkpoint, settings, aids, languages):
        model = scripted({"dog": "Hund"})
        give_aids(model, aids, checkpoint)
        return model

    monkeypatch.setattr(translate_file, "open_model", open_model)
    monkeypatch.setattr(translate_file, "unused_by_command", lambda *_, **__: {})
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "nmt")
    files = {
        "en.json": {"verb": "Open", "state": "Open", "lost": "Shut"},
        "de.json": {"state": "Offen", "verb": "Öffnen", "gone": "Fort"},
        "app/en.json": {"state": "Open", "verb": "Open", "new": "The dog"},
        "app/package.json": {"description": "The dog"},
    }
    (tmp_path / "app").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_text(json.dumps(content))
    nmt.translate_file("model", "app", "out", memory=["en.json", "de.json"])
    assert json.loads((tmp_path / "out/en.json").read_bytes()) == {
        "state": "Offen",
        "verb": "Öffnen",
        "new": "The Hund",
    }
    assert json.loads((tmp_path / "out/package.json").read_bytes()) == files["app/package.json"]
    assert "for programs: package.json" in caplog.text
    assert "only one of en.json, de.json has a text for them: 2" in caplog.text

    (tmp_path / "out/en.json").write_text('{"new": "Der Hund"}')
    nmt.translate_file("model", "app", "out")
    assert json.loads((tmp_path / "out/en.json").read_bytes()) == {"state": "Open", "verb": "Open", "new": "Der Hund"}
