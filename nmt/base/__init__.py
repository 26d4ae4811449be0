"""What every layer shares: errors, settings, safe writes, progress and the Translator protocol."""
