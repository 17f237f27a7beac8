"""How unknowns give a field in DG2, and how energies of that field are differentiated."""
