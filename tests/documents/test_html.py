import pytest

from nmt import UserError
from tests.documents.support import CASES, Capitals, assert_translates_marked, skipped_prose, translated, written_with


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("<p class=dog>The <B>red\n dog</B> runs.<p>cat", "<p class=dog>Der <B>rote Hund</B> rennt.<p>Katze"),
        (
            "<a href='dog' title='cat'><img alt=dog src=dog></a>",
            '<a href=\'dog\' title="Katze"><img alt="Hund" src=dog></a>',
        ),
        ("The <code>the dog</code> runs<!-- dog -->", "Der <code>the dog</code> rennt<!-- dog -->"),
        ("<pre>dog <b>cat</b></pre>dog<script>a<dog</script>", "<pre>dog <b>cat</b></pre>Hund<script>a<dog</script>"),
        ('<ul><li translate="no">dog<li>dog</ul>', '<ul><li translate="no">dog<li>Hund</ul>'),
        ('<p lang="fr">dog</p><p lang="en-GB">dog</p>', '<p lang="fr">dog</p><p lang="de">Hund</p>'),
        ("dog &lt;b&gt; &amp; cat<br>Page", "Hund &lt;b&gt; &amp; Katze<br>Seite"),
        ("the dog <?php echo $dog->the; ?> runs", "der Hund <?php echo $dog->the; ?> rennt"),
        ("<p title='a > dog'>\n dog\n</p>cat <a dog", '<p title="a &gt; Hund">\n Hund\n</p>Katze &lt;a Hund'),
        ("<html><title>dog</title></html>", '<html lang="de"><title>Hund</title></html>'),
        ("<b>dog <i>and</b> cat</i></span> <![x[ dog ]]>", "<b>Hund <i>und</b> Katze</i></span> <![x[ dog ]]>"),
    ],
)
def test_only_text_and_its_attributes_change(before, after):
    assert translated("a.html", before) == after


def test_a_sentence_is_translated_whole_but_the_links_of_a_menu_apart():
    seen = []
    translated(
        "a.html", '<p>The <a href="x">dog runs</a></p><nav><a href="y">cat</a> | <a href="z">book</a></nav>', seen=seen
    )
    assert {"The dog runs", "cat", "book"} <= set(seen)
    assert not any("cat" in text and "book" in text for text in seen)


def test_a_translation_stays_text():
    output = written_with("a.html", '<p title="dog">dog</p>', '"><script>x</script>')
    escaped = "&gt;&lt;script&gt;x&lt;/script&gt;"
    assert output == f'<p title="&quot;{escaped}">"{escaped}</p>'


def test_a_browser_reads_the_page_in_its_new_encoding_and_direction(page, tmp_path):
    declared = '<html lang="en"><meta charset="windows-1252"><p>dog café</p></html>'.encode("cp1252")
    for content, text in [(declared, "كلب café"), (b"<html><p>dog</p></html>", "كلب")]:
        (tmp_path / "a.html").write_bytes(translated("a.html", content, {"dog": "كلب"}, "ar"))
        page.goto((tmp_path / "a.html").as_uri())
        assert (page.inner_text("p"), page.evaluate("document.dir + document.documentElement.lang")) == (text, "rtlar")


def test_nesting_past_the_limit_is_refused():
    with pytest.raises(UserError, match=r"a\.html line 201 nests elements more than 200 deep"):
        translated("a.html", "<div>\n" * 100_000)


def test_a_form_sends_what_it_sent_before(page):
    form = """<form><select name=a><optgroup label=dog><option selected> red  &amp; cat<option>dog</select>
    <select name=b><option value=g>cat</option></select><input name=c value=dog><button name=d>dog</button>
    <textarea name=e placeholder=dog>the <b> dog</textarea><input type=submit name=f value="the book"/></form>"""
    sent = "new URLSearchParams(new FormData(document.forms[0], document.forms[0].f)).toString()"
    page.set_content(form)
    before = page.evaluate(sent)
    page.set_content(translated("a.html", form))
    assert page.evaluate(sent) == before == "a=red+%26+cat&b=g&c=dog&e=the+%3Cb%3E+dog&f=the+book"
    assert page.inner_text("[name=f]") == "der Buch"


def test_the_labels_of_a_form_are_translated():
    output = translated("a.html", (CASES / "form.html").read_text(), Capitals())
    assert '<option value="red">RED</option><option value="g">GREEN</option>' in output
    assert '<input type="submit" value="SEND THE LETTER">' in output
    assert "IT COSTS 5\u00a0€ —" in output
    assert_translates_marked("a.html", '<optgroup label="«a»"><textarea placeholder="«b»">c</textarea><th abbr="«d»">')


def test_what_stays_untranslated_is_listed():
    page = """<pre>one two</pre><p translate=no>three <b>four</b><img alt="five six"></p><i lang=fr>sept huit</i>
    <!-- nine ten --><input value="some more"><svg><text>a picture</text></svg><script>no prose</script>"""
    assert skipped_prose("a.html", page) == {
        **{"one two": "code", "sept huit": "in another language", "nine ten": "comments", "a picture": "pictures"},
        **dict.fromkeys(("three four", "five six"), "marked as not to be translated"),
        "some more": "values that a form sends",
    }
