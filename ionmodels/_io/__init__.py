"""Files in; models, protocols and recordings out."""
