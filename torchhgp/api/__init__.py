"""The functions that users call. They check arguments and results, and hold no search themselves."""
