"""What steers a simulation without biasing it: solved and fitted values, importance functions, changes of measure."""
