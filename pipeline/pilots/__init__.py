"""The pilot runs, which fit and choose what a scheme is given. They have their own seeds, and count work in steps."""
