# @package _global_
# Multi30k lower-cased and tokenised, and scored with no further tokenisation, as papers do.
data:
  name: multi30k_tok
  builtin: multi30k_tok
  src_lang: en
  tgt_lang: de
  bleu_tokenize: none
