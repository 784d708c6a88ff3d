id: ostbc_blind_receiver
label: OSTBC Receiver
category: '[OSTBC Blind]'
flags:
- python

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: method
  label: Method
  dtype: string
  default: auto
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
- id: soft
  label: Output soft symbols
  dtype: bool
  default: 'False'
  hide: part
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
- id: keep_bad
  label: Output bad packets too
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
- id: false_alarm
  label: False alarms (per sample)
  dtype: real
  default: 1e-9
  hide: part
- id: options
  label: Method options (dictionary)
  dtype: raw
  default: '{}'
  hide: part

inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ link.n_rx }

outputs:
- label: out
  domain: stream
  dtype: ${ 'complex' if pdus else 'byte' }
  hide: ${ pdus and not soft }
- label: soft
  domain: stream
  dtype: complex
  hide: ${ pdus or not soft }
- domain: message
  id: pdus
  optional: true
  hide: ${ not pdus }
- domain: message
  id: estimates
  optional: true

asserts:
- ${ isinstance(link, ob.Link) }
- ${ method.lower().replace("-", "_") in link.methods }
- ${ 1e-30 <= false_alarm <= 1e-2 }

templates:
  imports: import gr_ostbc_blind as ob
  make: |-
    ob.Receiver(
        ${link},
        ${method},
        pdus=${pdus},
        soft=${soft},
        keep_bad=${keep_bad},
        synchronise=${synchronise},
        false_alarm=${false_alarm},
        **${options},
    )

documentation: |
  One stream for each antenna in; the bytes of sound packets out. It finds timing, offset,
  channel and noise level by itself, at any signal level.

  The estimates port gives each frame's channel, offset (Hz), snr (dB) and trusted. The
  block's status() counts packets good, bad and missed: read it with a Function Probe. Output
  bad packets only for an Error Counter.

file_format: 1
