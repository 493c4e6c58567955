"""From the TeX of the chapters to Typst and to MathML, through one tree."""
