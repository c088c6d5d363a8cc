"""A series of photos that lie minutes or hours apart, as on a camera trap's card."""
