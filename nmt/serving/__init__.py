"""`nmt serve`: models behind an HTTP API in the manner of LibreTranslate, and a page to try them on."""
