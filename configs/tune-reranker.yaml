defaults:
  - common
  - schema/tune-reranker
  - _self_

hydra:
  help:
    header: |
      Make a model that reranks another's n-best lists by a reverse model and a language model.

        nmt tune-reranker checkpoint=runs/en-de reverse=runs/de-en lm=news.de out=reranked
        nmt translate checkpoint=reranked < in.txt
