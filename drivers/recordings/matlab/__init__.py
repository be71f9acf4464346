"""MATLAB files: two containers, and one way to find the signals among their variables."""
