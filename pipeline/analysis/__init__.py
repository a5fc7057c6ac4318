"""From summaries to labelled results. After `assemble`, each stage is a plain function from Dataset to Dataset."""
