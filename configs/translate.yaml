defaults:
  - common
  - schema/translate
  - search: beam
  - _self_

hydra:
  help:
    header: |
      Translate text, with one sentence or paragraph on each line.

        nmt translate checkpoint=runs/mine < in.txt > out.txt
        nmt translate checkpoint=runs/mine input=in.txt search.beam_size=10 nbest=3
        nmt translate checkpoint=runs/mine input=in.txt plot=attention.html

      search=  beam, greedy, mbr; sample, diverse (neural); stack, astar (phrase-based)
