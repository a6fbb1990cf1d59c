"""Reading a model and solving its hydraulics. The only code that calls EPANET."""
