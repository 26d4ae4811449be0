# @package _global_
# The embedded synthetic corpus. It shows that things work; its scores say nothing about quality.
data:
  name: demo
  builtin: demo
  src_lang: en
  tgt_lang: de
