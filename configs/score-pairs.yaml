defaults:
  - common
  - schema/score-pairs
  - _self_

hydra:
  help:
    header: |
      Score given translations under a neural model, as log-probability per token, or keep the likely ones.

        nmt score-pairs checkpoint=runs/en-de input=crawl.tsv | sort -n | less
        nmt score-pairs checkpoint=runs/en-de reverse=runs/de-en input=crawl.tsv min_score=-4 > clean.tsv
