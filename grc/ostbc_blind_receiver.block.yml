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
  options:
  - auto
  - per_carrier
  - closed_form
  - signal_energy
  - sdr
  - relaxed_ml
  - relaxed_ecm
  - relaxed_kcm
  - relaxed_normalised
  - capon
  - capon_normalised
  - pilot_projection
  - pilot_subspace
  - chang
  - chang_sdr
  - pilot_ls
  - pilot_lmmse
  - differential
  - blind
  - uniform
  - ordered
  - boosted
  - ecm
  - kcm
  - semiblind
  - subspace
  - subspace_known_order
  - known_support
  - correlation
  - sage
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
- id: feedback
  label: 'Decoder feedback'
  dtype: bool
  default: 'True'
  hide: part
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
- id: check
  label: Check
  dtype: ${ ob.companion.check_method(link, method, options) }
  default: None
  hide: all

inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ ob.companion.ports(id, 'n_rx', link) }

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
- ${ link is None or isinstance(link, ob.Link) }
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
        feedback=${feedback},
        **${options},
    )

documentation: |
  One stream for each antenna in; out, the bytes of packets that pass their CRC. It finds the
  timing, the offset, the channel and the noise by itself, and follows them.

  Method: auto suits every link. The others are published methods and baselines, each for one
  kind of link; see docs/methods.md. Decoder feedback lets a coded link's packets serve as
  pilots. Output bad packets only for an Error Counter.

  The estimates port gives each frame's channel, offset (Hz), doppler (Hz), snr (dB), quality
  and trusted. A Link Readout shows how it fares.

file_format: 1
