"""Design, run and summarise a simulation study."""
