id: ostbc_blind_estimate_streams
label: Estimate Streams
category: '[OSTBC Blind]/Testing'
flags:
- python

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: n_points
  label: Points across the band
  dtype: int
  default: '64'
  hide: part
- id: update_rate
  label: Update rate (1/s)
  dtype: real
  default: '20'
  hide: part

inputs:
- domain: message
  id: estimates

outputs:
- label: offset
  domain: stream
  dtype: float
- label: snr
  domain: stream
  dtype: float
- label: gain
  domain: stream
  dtype: float
  multiplicity: ${ link.n_tx * link.n_rx }
  vlen: ${ n_points }

asserts:
- ${ isinstance(link, ob.Link) }
- ${ 2 <= n_points <= 4096 }
- ${ update_rate > 0 }

templates:
  imports: import gr_ostbc_blind as ob
  make: ob.EstimateStreams(${link}, ${n_points}, ${update_rate})

documentation: |
  Turns a receiver's estimates into streams for the QT GUI sinks: the offset (Hz), the SNR
  (dB), and for each link a vector of its gain (dB) across the band.

file_format: 1
