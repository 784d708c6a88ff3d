id: ostbc_blind_segment_shaper
label: Segment Shaper
category: '[OSTBC Blind]/Parts'
flags:
- python

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: burst
  label: Bursts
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
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ link.n_tx }

outputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ link.n_tx }

asserts:
- ${ isinstance(link, ob.Link) }

templates:
  imports: import gr_ostbc_blind as ob
  make: ob.SegmentShaper(${link}, burst=${burst})

documentation: |
  Frames to samples for the air: sync words, root-raised-cosine pulses for the single-carrier
  links, and the link's amplitude.

file_format: 1
