defaults:
  - common
  - schema/train
  - model: transformer
  - data: demo
  - _self_

hydra:
  help:
    header: |
      Train a model on parallel text. Run the same command again to resume.

        nmt train data.train=corpus.tsv out=runs/mine
        nmt train model=rnn 'data.train=[train.en,train.de]' data.valid=dev.tsv out=runs/rnn
        nmt train data=multi30k train.max_minutes=30 out=runs/m30k
        nmt train data.train=memory.tmx 'data.directions=[en-de,de-en]' out=runs/both
        nmt train init=hf:google-t5/t5-small data.train=memory.tmx out=runs/tuned
        nmt train data.train=corpus.tsv dry_run=true
        nmt train from=runs/mine optim.lr=0.003 out=runs/slower

      model=  transformer, transformer_textbook, transformer_base, transformer_iwslt, transformer_wmt,
              rnn, rnn_plain, mask_predict;
              phrase, word_based, noisy_channel, hiero; hybrid, which takes the settings of both its parts;
              pretrained, which init=hf:NAME chooses; or an installed plug-in (docs/plugins.md)
      data=   demo, files, multi30k, multi30k_tok
      Most settings that are null are chosen for the corpus, and the run's config.yaml then has their values.
