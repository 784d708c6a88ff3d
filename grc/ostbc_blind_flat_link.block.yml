id: ostbc_blind_flat_link
label: Flat Link
category: '[OSTBC Blind]/Links'
flags:
- show_id
- python

parameters:
- id: code
  label: Code
  dtype: raw
  default: '''alamouti'''
- id: n_rx
  label: Receive antennas
  dtype: int
  default: '2'
- id: constellation
  label: Constellation
  dtype: raw
  default: '''qpsk'''
- id: sample_rate
  label: Sample rate (S/s)
  dtype: real
  default: samp_rate
- id: blocks_per_frame
  label: Blocks per frame
  dtype: int
  default: '256'
- id: pilot_blocks
  label: Pilot blocks
  dtype: int
  default: '4'
- id: powers
  label: 'Symbol powers (None: equal)'
  dtype: raw
  default: None
  hide: part
- id: differential
  label: Differential
  dtype: bool
  default: 'False'
  hide: part
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
- id: samples_per_symbol
  label: Samples per symbol
  dtype: int
  default: '2'
  hide: part
  category: On the Air
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.35'
  hide: part
  category: On the Air
- id: max_offset_hz
  label: Greatest offset (Hz)
  dtype: raw
  default: None
  hide: part
  category: On the Air
- id: max_clock_ppm
  label: Greatest clock error (ppm)
  dtype: real
  default: '50'
  hide: part
  category: On the Air
- id: amplitude
  label: RMS amplitude (full scale = 1)
  dtype: real
  default: '0.18'
  hide: part
  category: On the Air
- id: fec
  label: Error correction
  dtype: enum
  default: '''none'''
  hide: part
  options:
  - '''none'''
  - '''convolutional'''
  option_labels:
  - none
  - convolutional
  category: On the Air
- id: frames_per_packet
  label: 'Frames per packet (0: automatic)'
  dtype: int
  default: '0'
  hide: part
  category: On the Air
- id: frames_per_sync
  label: 'Frames per sync word (0: automatic)'
  dtype: int
  default: '0'
  hide: part
  category: On the Air

value: ${ ob.FlatLink(code=code, n_rx=n_rx, constellation=constellation, sample_rate=sample_rate, blocks_per_frame=blocks_per_frame,
  pilot_blocks=pilot_blocks, powers=powers, differential=differential, samples_per_symbol=samples_per_symbol,
  rolloff=rolloff, max_offset_hz=max_offset_hz, max_clock_ppm=max_clock_ppm, amplitude=amplitude, fec=fec.strip("'"),
  frames_per_packet=frames_per_packet, frames_per_sync=frames_per_sync) }

asserts:
- ${ 1 <= n_rx <= 8 }
- ${ sample_rate > 0 }
- ${ 0 < amplitude <= 1 }
- ${ 0 <= max_clock_ppm <= 1000 }
- ${ 2 <= samples_per_symbol <= 16 }
- ${ 0.1 <= rolloff <= 1 }
- ${ 0 <= pilot_blocks < blocks_per_frame }

templates:
  imports: import gr_ostbc_blind as ob
  var_make: |-
    self.${id} = ${id} = ob.FlatLink(
        code=${code},
        n_rx=${n_rx},
        constellation=${constellation},
        sample_rate=${sample_rate},
        blocks_per_frame=${blocks_per_frame},
        pilot_blocks=${pilot_blocks},
        powers=${powers},
        differential=${differential},
        samples_per_symbol=${samples_per_symbol},
        rolloff=${rolloff},
        max_offset_hz=${max_offset_hz},
        max_clock_ppm=${max_clock_ppm},
        amplitude=${amplitude},
        fec=${fec},
        frames_per_packet=${frames_per_packet},
        frames_per_sync=${frames_per_sync},
    )

documentation: |
  A space-time code on one carrier, for flat fading with one carrier offset. The channel must
  stay about the same over a frame. One pilot block settles the sign; two or more also settle
  the offset anywhere. Code: a name that `ostbc-blind codes` lists, or ob.Code(basis).

  Give this variable to both ends of the link. Constellation: 'bpsk', 'qpsk', '8psk', '16qam',
  '64qam', or a Constellation Object. Greatest offset: None means 5 % of the sample rate.

file_format: 1
