defaults:
  - common
  - schema/compare
  - search: beam
  - _self_

hydra:
  help:
    header: |
      Compare runs, models and other toolkits' output files: which is better, and is the difference real?

        nmt compare 'systems=[runs/phrase,runs/transformer]' out=report
        nmt compare 'systems=[runs/mine,other.txt]' src=test.en ref=test.de format=latex
        nmt compare systems=runs/sweep

      Without ref=, runs are compared on their own test set, and a sweep on its validation set.

      metrics=  bleu, chrf, ter, wer, nist, meteor, word_edits, char_edits, bertscore; the first one ranks
      format=   text, json, csv, markdown, latex
