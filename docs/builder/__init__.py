"""The manual: its snippets and pictures."""
