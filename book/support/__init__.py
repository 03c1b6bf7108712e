"""Drawing and text formatting. Whatever computes a result is in a chapter's own cells."""
