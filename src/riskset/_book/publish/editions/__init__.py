"""The book as a PDF and as an EPUB, both made from its HTML pages."""
