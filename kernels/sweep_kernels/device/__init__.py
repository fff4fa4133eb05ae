"""How a function of one lane or one row becomes a compiled program, on a CPU or an accelerator."""
