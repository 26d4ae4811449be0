model:
  name: transformer
  architecture: transformer
  width: 16
  encoder_layers: 1
  decoder_layers: 1
  heads: 4
  dropout: 0.0
  feed_forward: 16
  cell: lstm
  attention: dot
subwords:
  algorithm: bpe
  vocab_size: null
  joint: true
  dropout: 0.0
optim:
  name: muon
  lr: 0.02
  weight_decay: 0.1
  clip_norm: 1.0
  warmup: 0.05
  decay_from: 0.3
  decay: linear
train:
  max_epochs: null
  max_steps: 300
  max_minutes: null
  batch_tokens: 128
  accumulate: 1
  max_length: 256
  label_smoothing: 0.1
  average: 0.05
  valid_every: null
  best_by: loss
  patience: 5
  log_every: 50
  save_minutes: 2.0
  keep_checkpoints: 1
seed: 1
device: auto
precision: fp32
threads: null
data:
  name: files
  builtin: null
  src_lang: src
  tgt_lang: tgt
  train:
  - toy.tsv
  valid: null
  test: null
  encoding: null
  max_chars: 1000
  max_ratio: 4.0
  held_out: null
  bleu_tokenize: null
  dir: null
  url: null
  test_set: test_2016_flickr
out: run
