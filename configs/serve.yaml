defaults:
  - common
  - schema/serve
  - search: beam
  - _self_

hydra:
  help:
    header: |
      Serve models over HTTP, for LibreTranslate's clients, with a page that shows them side by side.

        nmt serve checkpoint=runs/mine port=8080
        nmt serve checkpoint=runs/mine memory=memory.tmx corrections=corrections.tmx
        NMT_API_KEY=secret nmt serve 'checkpoint=[runs/phrase,runs/transformer]' host=0.0.0.0
