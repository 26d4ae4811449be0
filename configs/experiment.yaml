defaults:
  - common
  - schema/experiment
  - data: demo
  - search: beam
  - _self_

hydra:
  help:
    header: |
      Train several systems on the same split, compare them, and write a report. The same command again resumes.

        nmt experiment data.train=corpus.tsv train.max_minutes=15 out=runs/mine
        nmt experiment data=multi30k systems=[phrase,rnn,transformer] seeds=[1,2,3] rnn.optim.lr=3e-3
        nmt experiment systems=[transformer,wide] wide.model=transformer wide.model.width=256

      Any setting of `nmt train` holds for every system that has it, or for one if its name is put in front.
