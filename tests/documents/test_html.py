import pytest

from nmt import UserError
from tests.documents.support import translated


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


def test_what_a_model_says_stays_text():
    script = {"dog": '"><script>x</script>'}
    escaped = "&gt;&lt;script&gt;x&lt;/script&gt;"
    assert translated("a.html", '<p title="dog">dog</p>', script) == f'<p title="&quot;{escaped}">"{escaped}</p>'


def test_a_browser_reads_the_page_in_its_new_encoding_and_direction(page, tmp_path):
    declared = '<html lang="en"><meta charset="windows-1252"><p>dog café</p></html>'.encode("cp1252")
    for content, text in [(declared, "كلب café"), (b"<html><p>dog</p></html>", "كلب")]:
        (tmp_path / "a.html").write_bytes(translated("a.html", content, {"dog": "كلب"}, "ar"))
        page.goto((tmp_path / "a.html").as_uri())
        assert (page.inner_text("p"), page.evaluate("document.dir + document.documentElement.lang")) == (text, "rtlar")


def test_nesting_past_the_limit_is_refused():
    with pytest.raises(UserError, match=r"a\.html line 201 nests elements more than 200 deep"):
        translated("a.html", "<div>\n" * 100_000)
