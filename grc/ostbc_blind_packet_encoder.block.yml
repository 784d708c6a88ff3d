id: ostbc_blind_packet_encoder
label: Packet Encoder
category: '[OSTBC Blind]/Parts'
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
- id: segments
  label: Complete the last segment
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
- domain: stream
  dtype: complex

asserts:
- ${ isinstance(link, ob.Link) }

templates:
  imports: import gr_ostbc_blind as ob
  make: ob.PacketEncoder(${link}, pdus=${pdus}, burst=${burst}, segments=${segments})

documentation: |
  Bytes or PDUs to the data symbols of packets: header, CRC, scrambling and any error
  correction. With PDUs and no bursts, filler packets keep the stream going.

file_format: 1
