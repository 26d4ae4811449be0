defaults:
  - common
  - schema/export
  - _self_

hydra:
  help:
    header: |
      Write a phrase-based model's tables for other toolkits.

        nmt export checkpoint=runs/phrase format=moses out=tables    # phrase-table.gz, reordering-table.gz
        nmt export checkpoint=runs/phrase format=arpa out=lm         # lm.arpa
