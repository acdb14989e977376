"""The DC OPF over hours: DC links, storage, ramp limits, load shedding and the N-1 criterion."""
