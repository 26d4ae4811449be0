defaults:
  - common
  - schema/export
  - _self_

hydra:
  help:
    header: |
      Write a model for another toolkit.

        nmt export checkpoint=runs/transformer format=ctranslate2 precision=int8 out=ct2
        nmt export checkpoint=runs/tuned format=huggingface out=plain
        nmt export checkpoint=runs/phrase format=moses out=tables    # phrase-table.gz, reordering-table.gz
        nmt export checkpoint=runs/hiero format=cdec out=grammar     # grammar.gz, weights.txt
        nmt export checkpoint=runs/phrase format=arpa out=lm         # lm.arpa
