"""How results are shown: as text, as figures and as HTML pages."""
