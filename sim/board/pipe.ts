interface Stream {
  read?(count: number): { length: number } | undefined;
  write?(chunk: unknown): unknown;
  end?(): void;
  close?(): void;
  on?(event: string, listener: (argument: unknown) => void): void;
}

export interface PipeOptions {
  chunkSize?: number;
  end?: boolean;
  complete?(): void;
}

function streamOf(text: string): Stream {
  let at = 0;
  return {
    read(count) {
      at += count;
      return text.slice(at - count, at) || undefined;
    },
  };
}

/** `E.pipe`: moves one chunk at each turn of the event loop, until `read` gives `undefined`. */
export function pipe(
  later: (task: () => void) => void,
  from: Stream | string,
  to: Stream,
  options: PipeOptions = {},
): void {
  const source = typeof from === 'string' ? streamOf(from) : from;
  if (!source.read)
    throw new Error('Source object does not implement the required read(buffer, length) method');
  if (!to.write)
    throw new Error('Destination object does not implement the required write(buffer, length) method');
  let state: 'flowing' | 'paused' | 'finished' = 'flowing';

  function finish(): void {
    if (state === 'finished') return;
    state = 'finished';
    if (options.complete) later(options.complete);
    if (options.end === false) return;
    to.end?.();
    to.close?.();
    source.close?.();
  }

  function move(): void {
    if (state !== 'flowing') return;
    const chunk = source.read?.(options.chunkSize ?? 64);
    if (chunk === undefined) finish();
    else if (chunk.length > 0 && to.write?.(chunk) === false) state = 'paused';
    else later(move);
  }

  source.on?.('close', finish);
  to.on?.('close', finish);
  // Espruino finds the pipe by the event's argument, so a bare `emit('drain')` resumes nothing.
  to.on?.('drain', (drained) => {
    if (state !== 'paused' || drained !== to) return;
    state = 'flowing';
    later(move);
  });
  later(move);
}
