"""The gates of gradient estimation, with their counts beside them."""
