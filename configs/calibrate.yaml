defaults:
  - common
  - schema/calibrate
  - search: beam
  - _self_

hydra:
  help:
    header: |
      Give a model's translations a confidence, from its run's validation set or from other text that it has not learnt.

        nmt calibrate checkpoint=runs/mine ref=more.tmx
        nmt calibrate checkpoint=runs/mine src=news.en.gz ref=news.de.gz search=greedy

      Training does this for the default search. The result is stored in the model's folder.
