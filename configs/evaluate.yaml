defaults:
  - common
  - schema/evaluate
  - search: beam
  - _self_

hydra:
  help:
    header: |
      Translate a run's test set, or your own, and score the result.

        nmt evaluate checkpoint=runs/mine
        nmt evaluate checkpoint=runs/mine src=test.en 'ref=[a.de,b.de]' output=mine.de format=json
        nmt evaluate checkpoint=runs/mine 'tests=[corpus.tsv,memory.tmx]' format=latex

      search=  beam, greedy, mbr; sample, diverse (neural); stack, astar (phrase-based)
