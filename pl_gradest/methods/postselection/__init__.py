"""Two ways to serve a post-selected state. ``docs/theory/postselection.md`` derives both."""
