"""Census and capture for systems of ODEs: arrays in, arrays out.

`system` and `results` hold the types at the seam and need NumPy alone. `census.take_census`,
`capture.capture` and `census.admit` do the work.
"""
