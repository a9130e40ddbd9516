// The drivers under test, each on a simulated card, behind the calls of Node's blocking volume.
import { mount, SdCard } from 'sdcard-fs/blocking';
import { SimBus, SimCard } from 'sdcard-fs/sim';
import { describe, it, onTestFinished } from 'vitest';
import { ESPRUINO_BIN, formattedStore, inEspruino, inVm, rig } from '../espruino/boards.ts';

const { CONTRACT_SEEDS, CONTRACT_SEED } = process.env;
export const THOROUGH = Boolean(CONTRACT_SEEDS ?? CONTRACT_SEED);
export const SEEDS = CONTRACT_SEED ? [Number(CONTRACT_SEED)] : [...Array(Number(CONTRACT_SEEDS ?? 6)).keys()];

/** Leaves no handle for the driver's finalizer to warn of, whatever state the test has put the card in. */
function closeAtEnd(closable) {
  onTestFinished(() => {
    try {
      closable.close();
    } catch {}
  });
  return closable;
}

export const NODE = {
  name: 'Node',
  rig({ bus = new SimBus(), card: given, ...options } = {}) {
    const card = given ?? new SimCard({ ...options, store: options.store ?? formattedStore() });
    const port = bus.port(card);
    const state = { selected: false, hz: 0 };
    const device = {
      maxTransfer: port.device.maxTransfer,
      select() {
        port.device.select();
        state.selected = true;
      },
      deselect() {
        state.selected = false;
        port.device.deselect();
      },
      transfer(tx, rx, hz) {
        state.hz = hz;
        port.device.transfer(tx, rx, hz);
      },
    };
    let volume;
    return {
      bus,
      card,
      // Node checks data unless it is told not to, and its callbacks are another facade: no option applies.
      connect() {
        const opened = closeAtEnd(SdCard.open({ ...port, device }));
        volume = closeAtEnd(mount(opened, { timeZone: 'utc' }));
        return volume;
      },
      runCase: (body, tools) => body(volume, tools()),
      isSelected: () => state.selected,
      hz: () => state.hz,
    };
  },
};

function asSource(value) {
  if (!(value instanceof Uint8Array)) return JSON.stringify(value) ?? 'undefined';
  return `E.toUint8Array(atob("${Buffer.from(value).toString('base64')}"))`;
}

/**
 * Stands for the board's variable `volume`. Each call is evaluated on the board. With `advance`, files
 * are written and synced through callbacks.
 */
function remoteVolume(run, advance) {
  let opened = 0;
  const fromBase64 = (text) => Buffer.from(text, 'base64');
  function remote(target, plainMethods) {
    const call = (method, args) => `${target}.${method}(${args.map(asSource)})`;
    const plain = plainMethods.split(' ').map((method) => [method, (...args) => run(call(method, args))]);
    return {
      ...Object.fromEntries(plain),
      readFile(...args) {
        const bytes = fromBase64(run(`btoa(${call('readFile', args)})`));
        return args.includes('utf8') ? bytes.toString() : bytes;
      },
      stat(...args) {
        const stats = run(call('stat', args));
        return { ...stats, isDirectory: () => stats.dir };
      },
    };
  }
  function withCallback(call, args) {
    const callback =
      '(error, result) => outcome = { code: error && error.code, count: result && result.bytesWritten }';
    run(`var outcome = null; ${call}(${[...args.map(asSource), callback]}); 0`);
    for (let waited = 0; waited < 60_000; waited += 100) {
      advance(100);
      const outcome = run('outcome');
      if (outcome?.code) throw Object.assign(new Error(outcome.code), { code: outcome.code });
      if (outcome) return outcome.count ?? undefined;
    }
    throw new Error(`${call} never called back`);
  }
  function remoteFile(name) {
    const queued = advance && {
      write: (...args) => ({ bytesWritten: withCallback(`${name}.write`, args) }),
      sync: () => withCallback(`${name}.sync`, []),
    };
    return {
      ...remote(name, 'truncate preallocate sync close'),
      write: (...args) => ({ bytesWritten: run(`${name}.write(${args.map(asSource)}).bytesWritten`) }),
      ...queued,
      read(buffer, ...args) {
        run(`var into = ${asSource(buffer)}; 0`);
        const bytesRead = run(`${name}.read(into, ${args.map(asSource)}).bytesRead`);
        buffer.set(fromBase64(run('btoa(into)')));
        return { bytesRead, buffer };
      },
    };
  }
  return {
    ...remote('volume', 'writeFile appendFile readdir mkdir rmdir unlink rename statfs sync close'),
    ...run('({ type: volume.type, unclean: volume.unclean })'),
    open(...args) {
      run(`var file${++opened} = volume.open(${args.map(asSource)}); 0`);
      return remoteFile(`file${opened}`);
    },
  };
}

function onBoard(name, start) {
  return {
    name,
    isQuick: start === inVm,
    rig(options) {
      const { bus, card, wires, run, connect, advance } = rig(start, options);
      return {
        bus,
        card,
        connect({ crc, callbacks } = {}) {
          connect(crc ? 'crc: true' : '');
          return remoteVolume(run, callbacks && advance);
        },
        runCase: (body, tools) => run(`(${body})(volume, (${tools})())`),
        isSelected: () => wires.low.size > 0,
        hz: () => wires.settings.baud,
      };
    },
  };
}

export const SIMULATED_BOARD = onBoard('Espruino, on the simulated board', inVm);
export const INTERPRETER = onBoard('Espruino, in the interpreter', inEspruino);

function describeEach(drivers, title, body) {
  for (const driver of drivers) {
    if (driver !== INTERPRETER || ESPRUINO_BIN) describe(`${title}, ${driver.name}`, () => body(driver));
    else it.skip(`${title}, ${driver.name}: needs ESPRUINO_BIN`, () => {});
  }
}

export const describeEachDriver = (title, body) =>
  describeEach([NODE, SIMULATED_BOARD, INTERPRETER], title, body);

/** For tests in which Node is the other party. */
export const describeEachBoard = (title, body) => describeEach([SIMULATED_BOARD, INTERPRETER], title, body);
