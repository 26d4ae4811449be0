defaults:
  - common
  - schema/ratings
  - _self_

hydra:
  help:
    header: |
      Rank systems by the filled sheets of `nmt rating-sheets`, saved as CSV or xlsx in its folder.

        nmt ratings sheets=sheets
