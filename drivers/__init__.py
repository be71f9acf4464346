"""Everything that touches the outside: sources, files, relays and SCADA."""
