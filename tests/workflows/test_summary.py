import polib
import pytest

import nmt
from nmt.corpus.prepared import PreparedCorpus
from tests.support import run, write_lines

SENTENCE = "The man sees the book."
OTHER_FIELD = [f"Quarterly revenue exceeded expectations in region {number}, analysts said." for number in range(12)]


@pytest.fixture
def memory(tmp_path):
    return write_lines(tmp_path / "memory.tsv", ["en\tde", "Good night.\tGute Nacht."])


def test_translate_speaks_only_of_matches_and_of_far_text(trained, memory):
    def log_of(lines, *arguments):
        return run("translate", f"checkpoint={trained}", *arguments, stdin="\n".join(lines)).stderr

    assert log_of(PreparedCorpus(trained / "data").sides("test")[0][:60]) == ""
    assert log_of(OTHER_FIELD[:1]) == ""
    assert "warning: the input is far from the training text" in log_of(OTHER_FIELD)
    counts = "Segments: 1 from the memory, 2 from the model; the model's mean confidence is "
    assert log_of(["Good night.", "", SENTENCE, SENTENCE], f"memory={memory}").startswith(counts)


def test_a_folder_names_its_far_file_and_ends_with_the_counts(trained, memory, pairs, tmp_path, caplog):
    (tmp_path / "in").mkdir()
    write_lines(tmp_path / "in/near.txt", (f"{line}\n" for line in pairs[0]))
    write_lines(tmp_path / "in/far.txt", (f"{line}\n" for line in OTHER_FIELD))
    write_lines(tmp_path / "in/app.po", (f'msgid "{text}"\nmsgstr ""\n' for text in ("Good night.", SENTENCE)))
    nmt.translate_file(trained, tmp_path / "in", tmp_path / "out", memory=memory)
    [warning] = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert warning.startswith(f"{tmp_path / 'in/far.txt'} is far from the training text")
    assert caplog.messages[-1].startswith(f"Segments: 1 from the memory, {len(set(pairs[0])) + 13} from the model; ")
    [[own]] = nmt.load(trained).nbest([SENTENCE], 1)
    comments = [entry.tcomment for entry in polib.pofile(str(tmp_path / "out/app.po"))]
    assert comments == ["nmt: memory, 100% match, confidence 100", f"nmt: model, confidence {own.confidence}"]


@pytest.mark.parametrize(
    ("name", "content", "says_how"), [("a.po", 'msgid "dog"\nmsgstr ""', True), ("a.txt", "dog", False)]
)
def test_a_file_that_would_show_confidence_says_how_to_get_it(trained, tmp_path, caplog, name, content, says_how):
    source = write_lines(tmp_path / name, [content])
    nmt.translate_file(trained, source, tmp_path / f"de-{name}", search={"length_penalty": 2})
    assert ("run: nmt calibrate checkpoint=" in caplog.text) == says_how
