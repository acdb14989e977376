"""A result's figures, and the page that shows them."""
