id: ostbc_blind_frame_receiver
label: Frame Receiver
category: '[OSTBC Blind]/Parts'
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
- id: synchronised
  label: After a Synchroniser
  dtype: bool
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
- id: decisions
  label: Output decisions
  dtype: bool
  default: 'True'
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
- id: llr
  label: Output LLRs
  dtype: bool
  default: 'True'
  hide: part
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
- id: allow_ambiguity
  label: Allow ambiguity
  dtype: bool
  default: 'False'
  hide: part
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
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
- label: out0
  domain: stream
  dtype: ${ (['byte'] * decisions + ['complex'] * soft + ['float'] * 3)[0] }
- label: out1
  domain: stream
  dtype: ${ (['byte'] * decisions + ['complex'] * soft + ['float'] * 3)[1] }
  hide: ${ decisions + soft + llr <= 1 }
- label: out2
  domain: stream
  dtype: ${ (['byte'] * decisions + ['complex'] * soft + ['float'] * 3)[2] }
  hide: ${ decisions + soft + llr <= 2 }
- domain: message
  id: estimates
  optional: true

asserts:
- ${ isinstance(link, ob.Link) }
- ${ method.lower().replace("-", "_") in link.methods }
- ${ decisions or soft or llr }

templates:
  imports: import gr_ostbc_blind as ob
  make: |-
    ob.FrameReceiver(
        ${link},
        ${method},
        outputs=["decisions"] * ${decisions} + ["soft"] * ${soft} + ["llr"] * ${llr},
        synchronised=${synchronised},
        allow_ambiguity=${allow_ambiguity},
        **${options},
    )

documentation: |
  Aligned frames to decisions, soft symbols and LLRs (positive means 1), for the data symbols.
  Those that are turned on take the ports in that order. Each frame's channel, offset (Hz),
  snr (dB) and trusted come as tags and as a message.

  Method: auto, or any published method or baseline in docs/methods.md. Those that use cvxpy
  are far from real time. A link that the method cannot resolve is refused, unless ambiguity
  is allowed.

file_format: 1
