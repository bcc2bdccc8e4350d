"""Areas, larger areas, neighbours and boundaries, and sums over them."""
