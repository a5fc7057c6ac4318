"""Reading a matrix of rates or probabilities, from an array or from the files that people save."""
