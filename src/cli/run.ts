import { CommanderError } from 'commander';
import { hasCode } from '../io/errors.ts';
import { explain } from './explain.ts';
import { STATUS } from './job.ts';
import { buildProgram, type Request } from './program.ts';
import { Session } from './session.ts';
import { parseTarget } from './target/parse.ts';
import { type Host, Terminal } from './terminal.ts';

const PATIENCE_MS = 300;

/** What the arguments ask for, or else the exit status: they may be wrong, or ask only for help. */
function parse(args: string[], host: Host, terminal: Terminal): Request | number {
  let request: Request | undefined;
  // Commander quotes the arguments, which may have come from a card by way of a script.
  const outputError = (text: string): void => {
    const line = text
      .trim()
      .replace(/^error: /, '')
      .replace(/\n\(Did you/, ' (did you');
    terminal.warn(`${line.replace(/\.$/, '')}; see sdcard-fs --help`);
  };
  const output = {
    outputError,
    writeOut: host.stdout.write.bind(host.stdout),
    writeErr: host.stderr.write.bind(host.stderr),
  };
  const program = buildProgram(
    (command) => command.exitOverride().configureOutput(output),
    (asked) => {
      request = asked;
    },
  );
  try {
    program.parse(args, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return STATUS.ok;
  }
  return request ?? STATUS.usage;
}

/** On a slow bus, stopping takes a while. A user who is told nothing presses Ctrl-C again. */
function reassureAfter(interrupt: AbortSignal, host: Host, terminal: Terminal): () => void {
  let timer: NodeJS.Timeout | undefined;
  const tell = (): void =>
    terminal.warn('stopping as soon as that is safe; Ctrl-C again is like a power cut');
  const start = (): void => {
    if (host.stderr.isTTY) timer = setTimeout(tell, PATIENCE_MS);
  };
  interrupt.addEventListener('abort', start);
  return () => {
    interrupt.removeEventListener('abort', start);
    clearTimeout(timer);
  };
}

/** Runs the command, and returns its exit status. By then all that it opened is closed. */
export async function run(args: string[], host: Host, interrupt: AbortSignal): Promise<number> {
  const stop = new AbortController();
  if (interrupt.aborted) stop.abort();
  interrupt.addEventListener('abort', () => stop.abort());
  const terminal = new Terminal(host, (error) => stop.abort(error));
  const request = parse(args, host, terminal);
  if (typeof request === 'number') return request;

  const stopReassuring = reassureAfter(interrupt, host, terminal);
  let session: Session | undefined;
  try {
    session = new Session(terminal, stop.signal, parseTarget(request.flags, host.env), request.flags);
    await request.work(session);
    if (interrupt.aborted) return STATUS.interrupted;
    stop.signal.throwIfAborted();
    return session.status;
  } catch (error) {
    const unclosed = session?.leftUnclosed ? ' (the volume could not be closed: run sdcard-fs check)' : '';
    if (interrupt.aborted && (error as Error)?.name === 'AbortError') {
      terminal.warn(`interrupted${unclosed}`);
      return STATUS.interrupted;
    }
    if (hasCode(error, 'EPIPE') && error === stop.signal.reason) return STATUS.pipeClosed;
    terminal.warn(explain(error) + unclosed);
    return session ? STATUS.failed : STATUS.usage;
  } finally {
    stopReassuring();
    terminal.hideProgress();
  }
}
