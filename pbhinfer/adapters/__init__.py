"""Other people's programs and servers."""
