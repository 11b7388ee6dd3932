"""What clipping at zero takes off one receiver's linear compensator, with the derivatives.

The compensator is the integral of the underlying intensity, less its integral over the
zero-intensity intervals. Block by block, a forward scan gives the kernel states, these give the
zero-intensity intervals, and a backward scan credits those to the events that caused them. That is
O(1) for each event and decay. `one_decay` has closed forms, and `several_decays` has to search.
`together` serves many receivers at once.
"""
