export type SpiMode = 0 | 1 | 2 | 3;

export type ViolationKind =
  | 'two-selected'
  | 'not-selected'
  | 'transfer-too-long'
  | 'wrong-mode'
  | 'clock-too-fast'
  | 'miso-not-released'
  | 'too-few-wake-clocks'
  | 'start-too-fast'
  | 'sent-while-busy'
  | 'no-idle-byte'
  | 'mosi-low-while-reading'
  | 'command-during-transfer'
  | 'deselected-during-transfer'
  | 'bad-frame';

/** A rule of the bus or of a chip that the host has broken. */
export interface Violation {
  kind: ViolationKind;
  message: string;
  /** Virtual milliseconds. */
  time: number;
}

/** The bus as a chip sees it during one call. */
export interface SimWire {
  /** The clock of the present or last transfer. */
  readonly hz: number;
  /** The virtual time of the edge, or of the transfer's first bit, in milliseconds. */
  readonly time: number;
  report(kind: ViolationKind, message: string): void;
}

/** Implement this to put a chip of your own on a `SimBus`. */
export interface SimChip {
  /** For the messages of violations. */
  readonly name: string;
  /** The modes that it works in. Default: all. */
  readonly modes?: readonly SpiMode[];
  readonly maxHz?: number | undefined;
  select?(wire: SimWire): void;
  /** Takes `tx` and answers in `rx`, which comes filled with 0xFF. A frame may span several calls. */
  exchange(tx: Uint8Array, rx: Uint8Array, wire: SimWire): void;
  deselect?(wire: SimWire): void;
  /** Returns to the state that it has when power comes on. */
  reset?(): void;
}
