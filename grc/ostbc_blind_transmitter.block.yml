id: ostbc_blind_transmitter
label: OSTBC Transmitter
category: '[OSTBC Blind]'
flags:
- python

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: pdus
  label: PDUs in place of bytes
  dtype: bool
  default: 'False'
  hide: part
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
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
- id: synchronise
  label: Sync words and shaping
  dtype: bool
  default: 'True'
  hide: part
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'

inputs:
- domain: stream
  dtype: byte
  hide: ${ pdus }
- domain: message
  id: pdus
  optional: true
  hide: ${ not pdus }

outputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ link.n_tx }

asserts:
- ${ isinstance(link, ob.Link) }
- ${ synchronise or not burst }

templates:
  imports: import gr_ostbc_blind as ob
  make: |-
    ob.Transmitter(
        ${link},
        pdus=${pdus},
        burst=${burst},
        synchronise=${synchronise},
    )

documentation: |
  Bytes or PDUs in; one stream for each antenna out, at the link's sample rate, ready for a
  radio.

  Bursts: each segment carries tx_sob, tx_eob and a packet_len tag, and nothing is sent while
  there is no data. Without sync words, the output is bare frames at the symbol rate, for
  experiments.

file_format: 1
