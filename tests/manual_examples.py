"""Finds the examples of the manual and of `--help`, and makes the files that they name."""

import csv
import gzip
import re
import textwrap
from pathlib import Path
from xml.sax.saxutils import escape

import docx
import openpyxl
import yaml

from nmt.base.resources import CONFIGS, DEMO_CORPUS
from tests.support import write_lines

ROOT = Path(__file__).parents[1]


def code_blocks(languages):
    """Yield the name and the text of each block of code in one of these languages."""
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))):
        blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
        for number, (language, text) in enumerate(blocks, 1):
            if language in languages:
                yield f"{page.stem}-{number}", text


def shell_examples():
    """Return the lines that a user would type, by the block or the help text that has them."""
    examples = {name: text for name, text in code_blocks(("", "bash")) if not text.startswith("warning:")}
    for config in sorted(CONFIGS.glob("*.yaml")):
        header = yaml.safe_load(config.read_text(encoding="utf-8"))["hydra"].get("help", {}).get("header", "")
        if lines := re.findall(r"^  +\S.*\n", header.split("\n\n")[1] + "\n", re.MULTILINE) if header else []:
            examples[f"help-{config.stem}"] = textwrap.dedent("".join(lines))
    return examples


def write_inputs(folder):
    """Write every file that an example reads. German stands in for the other languages."""
    rows = [line.split("\t") for line in (DEMO_CORPUS / "synthetic.train.tsv").read_text("utf-8").splitlines()[1:]]
    train, more, held_out = rows[:200], rows[200:400], rows[400:410]

    def write_side(names, pairs, side):
        for name in names.split():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            text = "".join(f"{pair[side]}\n" for pair in pairs).encode()
            (folder / name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)

    write_side("train.en corpus.en documents/fr/a.txt manuals/en/a.txt", train, 0)
    write_side("train.de corpus.fr documents/de/a.txt manuals/de/a.txt", train, 1)
    write_side("web.en.gz news.en.gz", more, 0)
    write_side("web.de.gz news.de.gz news.de", more, 1)
    write_side("in.txt in.en test.en report.fr doc.fr site/en/a.txt", held_out, 0)
    write_side("in.de test.de a.de b.de out.de a.txt out.txt ref.txt report.de doc.de", held_out, 1)
    write_side("b.txt other.txt", held_out[::-1], 1)
    # So little text gives a lexicon only if the two languages are spelt alike.
    write_side("text.en", rows[:1200], 0)
    write_side("text.de text.ja", [[re.sub(r"(\w{3,})", r"\1o", source)] for source, _ in rows[1200:2400]], 0)

    for names, pairs in {"corpus.tsv": train, "web.tsv crawl.tsv dev.tsv test.tsv": held_out}.items():
        for name in names.split():
            write_lines(folder / name, map("\t".join, pairs))
    write_lines(folder / "corpus.txt", map(" ||| ".join, train))
    write_lines(folder / "gold.txt", ["0-0 1?1"])
    write_lines(folder / "terms.tsv", ["dog\tHund"])
    write_lines(folder / "words.tsv", [f"{word}o\t{word}" for word in ("dog", "man", "the", "book", "woman")])
    with (folder / "dev.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(held_out)
    for name in ("corpus.xlsx", "terms.xlsx"):
        book = openpyxl.Workbook()
        for row in [["en", "de"], *train]:
            book.active.append(row)
        book.save(folder / name)

    for name in ("memory", "ende", "old"):
        _write_memory(folder / f"{name}.tmx", train, "de")
    (folder / "locales").mkdir()
    (folder / "res/values").mkdir(parents=True)
    (folder / "old").mkdir(exist_ok=True)
    write_lines(folder / "locales/en.json", [f'{{"a": "{held_out[0][0]}"}}'])
    write_lines(
        folder / "res/values/strings.xml", [f'<resources><string name="a">{held_out[0][0]}</string></resources>']
    )
    for name, side in (("en", 0), ("old/en", 0), ("old/de", 1)):
        write_lines(folder / f"{name}.yml", [f"{name[-2:]}:", f"  a: {held_out[0][side]}"])
    for name, side in (("messages", 0), ("messages_de", 1)):
        write_lines(folder / f"{name}.properties", [f"key{n}={pair[side]}" for n, pair in enumerate(train)])
    for name in ("manuals", "more"):
        _write_memory(folder / f"{name}.tmx", more, "de")
    _write_memory(folder / "test.tmx", held_out, "de")
    _write_memory(folder / "enfr.tmx", more, "fr")
    _write_memory(folder / "enru.tmx", more, "ru")

    write_lines(folder / "app.pot", ['msgid "A dog runs."', 'msgstr ""'])
    document = docx.Document()
    document.add_paragraph("A dog runs.")
    document.save(folder / "manual.docx")


def _write_memory(path, pairs, language):
    unit = '<tu><tuv xml:lang="en"><seg>{}</seg></tuv><tuv xml:lang="{}"><seg>{}</seg></tuv></tu>'
    units = [unit.format(escape(source), language, escape(target)) for source, target in pairs]
    write_lines(path, ['<tmx version="1.4"><header srclang="en"/><body>', *units, "</body></tmx>"])
