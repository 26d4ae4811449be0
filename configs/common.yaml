# Keeps Hydra from making folders, log files or log lines of its own.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

hydra:
  output_subdir: null
  job:
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${oc.select:out,runs/sweep}
    subdir: .
