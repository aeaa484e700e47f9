"""The functions that users call. They check arguments and results, and leave the work to the other folders."""
