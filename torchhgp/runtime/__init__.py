"""What all compiled host code stands on: compiling, threads, and progress bars."""
