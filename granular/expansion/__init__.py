"""Values as polynomials in the other groups' shares, for economies too large to enumerate."""
