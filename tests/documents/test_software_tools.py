"""Whatever a model says, the libraries and compilers of each format read the translated file."""

import json
import random
import re
import shutil
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import javaproperties
import openstep_plist
import pytest
import yaml
from pyicumessageformat import Parser

from nmt.base.errors import UserError
from tests.documents.support import translated
from tests.documents.test_software import android, opened

PIECES = [
    *"ab é犬🐶  \n\t\r\\'\"#:=!@?&<>{}[],|*-/;\x01\x85\u2028\u2003\xa0",
    "no",
    ": ",
    " #",
    "]]>",
    "\\u",
    "*/",
    "1",
    "\n\n",
]
TEXTS = [
    "".join(rng.choices(PIECES, k=rng.randint(1, 6))) + rng.choice(["", "\n"])
    for rng in [random.Random(1)]
    for _ in range(300)
]
YAML_VALUES = [
    "dog",
    "'dog'",
    '"dog"',
    "|\n  dog",
    "|-\n  dog",
    "|+\n  dog",
    "> # a\n  dog\n  dog",
    ">-\n   dog",
    "|2\n  dog",
]


def written(name, frame, member, separator="\n"):
    """Return a file in which the key `kN` has the N-th of the texts."""
    source = frame.replace("MEMBERS", separator.join(member.replace("KEY", f"k{n}") for n in range(len(TEXTS))))
    return opened(name, source).write([[text] for text in TEXTS]).decode()


def require(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@pytest.mark.parametrize(
    ("name", "frame", "member", "separator", "load"),
    [
        ("a.json", "{MEMBERS}", '"KEY": "dog"', ",", json.loads),
        ("a.properties", "MEMBERS", "KEY dog", "\n", javaproperties.loads),
        ("a.properties", "#é\nMEMBERS", "KEY=dog", "\n", javaproperties.loads),
        ("a.strings", "MEMBERS", "KEY = dog;", "\n", openstep_plist.loads),
        ("a.yml", "{MEMBERS}", "KEY: dog", ", ", yaml.safe_load),
        *(("a.yml", "MEMBERS\n", f"KEY: {value}", "\n", yaml.safe_load) for value in YAML_VALUES),
    ],
)
def test_the_library_reads_back_any_text(name, frame, member, separator, load):
    output = written(name, frame, member, separator)
    assert [text.replace("’", "'") for text in load(output).values()] == TEXTS


@pytest.mark.parametrize("value", ["dog", "<![CDATA[dog]]>"])
def test_androids_compiler_reads_back_any_text(tmp_path, value):
    output = written("a.xml", android("MEMBERS"), f'<string name="KEY">{value}</string>')
    assert opened("a.xml", output).segments == [[text] for text in TEXTS]
    require("aapt2")
    (tmp_path / "values").mkdir()
    (tmp_path / "values/strings.xml").write_text(output, encoding="utf-8")
    (tmp_path / "manifest.xml").write_text('<manifest package="a.b"/>')
    for command in (
        "compile values/strings.xml -o .",
        "link --manifest manifest.xml values_strings.arsc.flat -o a.apk",
    ):
        subprocess.run(["aapt2", *command.split()], cwd=tmp_path, check=True)
    pool = subprocess.check_output(["aapt2", "dump", "strings", "a.apk"], cwd=tmp_path)
    # Android stores the two halves of an emoji each by itself.
    pool = pool.decode(errors="surrogatepass").encode("utf-16", "surrogatepass").decode("utf-16")
    assert {text[:-1] for text in re.split(r"String #\d+ : ", pool)[1:]} == set(TEXTS)


def test_java_formats_any_text_as_it_was_said(tmp_path):
    require("java")
    texts = [re.sub("[{}]", "", text) + "{0}" + "'" * (n % 2) for n, text in enumerate(TEXTS)]
    source = "".join(f"k{n}=dog {{0}}\n" for n in range(len(texts)))
    (tmp_path / "a.properties").write_bytes(opened("a.properties", source).write([[text] for text in texts]))
    (tmp_path / "Show.java").write_text(
        """class Show { public static void main(String[] arguments) throws Exception {
            var values = new java.util.Properties();
            values.load(new java.io.FileInputStream("a.properties"));
            for (int n = 0; n < values.size(); n++) {
                var text = java.text.MessageFormat.format(values.getProperty("k" + n), "X");
                System.out.write((text + "\\0").getBytes("UTF-8"));
            }
            System.out.flush();
        }}"""
    )
    shown = subprocess.check_output(
        ["java", "-Xshare:auto", "-XX:TieredStopAtLevel=1", "Show.java"], cwd=tmp_path
    ).decode()
    assert shown.split("\0")[:-1] == [text.replace("{0}", "X") for text in texts]


def arguments_of(nodes):
    names = set()
    for node in nodes:
        if isinstance(node, dict):
            names |= {node["name"]}.union(*map(arguments_of, node.get("options", {}).values()))
    return names


@pytest.mark.parametrize("said", ["Hund", "l'", "{", "}", "#", "'", '"', "{x}", "\\"])
def test_an_icu_parser_finds_the_arguments_whatever_a_model_adds(said):
    messages = {
        "a": "The dog {name} sees the dog.",
        "b": "The dog has {n, plural, =0 {no dog} one {# dog} other {# dog {name}}}.",
        "c": "{who, select, cat {dog {n, number}} other {dog {n, selectordinal, one {#st} other {#th}}}}",
    }
    output = json.loads(translated("a.arb", json.dumps(messages), {"dog": f"a {said}"}, "ru"))
    for key, message in messages.items():
        assert arguments_of(Parser().parse(output[key])) == arguments_of(Parser().parse(message))


def outline(value):
    """Return a value without the words of its texts."""
    if isinstance(value, dict):
        return [(key.replace("de", "en"), outline(inner)) for key, inner in value.items()]
    if isinstance(value, str):
        return sorted(re.findall(r"%\{\w+\}|\{\{?\w+\}|%[@ds]\b", value))
    return list(map(outline, value)) if isinstance(value, list) else value


@pytest.mark.parametrize(
    ("package", "pattern", "load"),
    [
        ("webext-ublock-origin-firefox", "mozilla/extensions/*/uBlock*/_locales/en/messages.json", json.loads),
        ("ruby-activesupport", "rubygems-integration/all/gems/*/lib/active_support/locale/en.yml", yaml.safe_load),
        (
            "gnustep-gui-common",
            "GNUstep/Libraries/gnustep-gui/*/*/*/English.lproj/Localizable.strings",
            openstep_plist.loads,
        ),
        ("libtomcat10-java", "java/tomcat10-jasper.jar", javaproperties.loads),
    ],
)
def test_a_published_file_keeps_its_keys_and_placeholders(package, pattern, load):
    path = next(Path("/usr/share").glob(pattern), None)
    if not path:
        pytest.skip(f"Debian's package {package} is not installed")
    if path.suffix == ".jar":
        path = zipfile.Path(path, "org/apache/jasper/resources/LocalStrings.properties")
    source = path.read_text(encoding="utf-8")
    output = translated(path.name, source, dict.fromkeys(("the", "to", "of", "not", "and", "May"), 'l\'é "a": #'))
    assert load(output) != load(source)
    assert outline(load(output)) == outline(load(source))


# Each format has a file around one value, and what is repeated in a file, apart from the usual characters.
GROWING = {
    "a.json": ('{"a": "RUN"}', '{RUN"a": 1}', ['"a_one": "b", "a_other": "c",', "/*"]),
    "a.yml": ("a: RUN", "RUN", ["a: {one: b, other: c}\n", "- a\n"]),
    "a.properties": ("a=RUN{0}", "RUN", ["a=b\n", "a\\\n", "{0,choice,0#", "'{"]),
    "a.strings": ('"a" = "RUN";', "RUN", ['"a" = "b";', "/*"]),
    "a.xml": (
        android('<string name="a">RUN</string>'),
        android("RUN"),
        ['<string name="é">é</string>', "<xliff:g>%d</xliff:g>"],
    ),
}


def read(name, text):
    with suppress(UserError):
        document = opened(name, text)
        document.write([[*segment, "!"] for segment in document.segments])


def count_calls(name, text):
    calls = []
    sys.setprofile(lambda *_: calls.append(None))
    try:
        read(name, text)
    finally:
        sys.setprofile(None)
    return len(calls)


@pytest.mark.parametrize("name", GROWING)
def test_reading_takes_linear_time(name):
    *frames, units = GROWING[name]
    for frame in frames:
        for unit in [*"a \n\\'\"%{[", "a.", "dd ", "\\n", *units]:
            read(name, frame.replace("RUN", unit))
            calls, more_calls = (count_calls(name, frame.replace("RUN", unit * count)) for count in (30, 120))
            assert more_calls <= 5 * calls, unit
            # The work inside a pattern has no calls. One that needs quadratic time would take many seconds here.
            start = time.process_time()
            read(name, frame.replace("RUN", unit * (20_000 // len(unit) ** 2)))
            assert time.process_time() - start < 1.5, unit
