"""Census and capture in the plane, where the order of crossings on a section decides a trajectory."""
