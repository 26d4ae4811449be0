# @package _global_
# Your own text: data.train=corpus.tsv or data.train=[train.en,train.de].
data:
  name: files
