"""Network links to a turbine controller, SCADA or a fleet. Each works in a thread of its own."""
