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
- id: truth
  label: 'Output the true channel too'
  dtype: bool
  default: 'False'
  hide: part
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'

inputs:
- domain: message
  id: estimates
- domain: message
  id: true_channel
  hide: ${ not truth }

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
  multiplicity: ${ ob.companion.ports(id, 'n_tx', link) * ob.companion.ports(id, 'n_rx', link) }
  vlen: ${ n_points }
- label: real
  domain: stream
  dtype: float
  multiplicity: ${ ob.companion.ports(id, 'n_tx', link) * ob.companion.ports(id, 'n_rx', link) }
  vlen: ${ n_points }
  hide: ${ not truth }

asserts:
- ${ link is None or isinstance(link, ob.Link) }
- ${ 2 <= n_points <= 4096 }
- ${ update_rate > 0 }

templates:
  imports: import gr_ostbc_blind as ob
  make: ob.EstimateStreams(${link}, ${n_points}, ${update_rate}, truth=${truth})

documentation: |
  Turns a receiver's estimates into streams for the QT GUI sinks: the offset (Hz), the SNR (dB),
  and for each link a vector of its gain (dB) across the band. Given a MIMO Channel's
  true_channel messages, it also outputs the true gains at the same sample.

file_format: 1
