"""Figures, and reports as HTML, Markdown and LaTeX."""
