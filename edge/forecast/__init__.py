"""Whether each indicator is growing, how fast, and when it will reach its alarm limit."""
