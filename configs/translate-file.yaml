defaults:
  - common
  - schema/translate-file
  - search: beam
  - _self_

hydra:
  help:
    header: |
      Translate a file, or a folder of files, and keep all but the text as it is.

        nmt translate-file checkpoint=runs/mine input=app.pot output=de.po memory=old.tmx
        nmt translate-file checkpoint=runs/mine input=site/en output=site/de glossary=terms.tsv

      It takes PO, XLIFF, SRT, WebVTT, HTML, Markdown, DOCX and plain text, and the files of software:
      JSON, ARB, YAML, Java's .properties, Android's strings.xml and Apple's .strings.
