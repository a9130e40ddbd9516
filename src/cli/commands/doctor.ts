import { BLOCK_SIZE } from '../../block/device.ts';
import type { StartStep } from '../../card/diagnosis.ts';
import { WORKAROUNDS, type Workaround } from '../../card/workarounds.ts';
import { examineCard } from '../../facade/card/examine.ts';
import { type BlockDevice, SdCard, type SdError, type SpiDevice, type SpiPort } from '../../index.ts';
import { sdError } from '../../io/errors.ts';
import { identifyBoard } from '../../ports/linux/board.ts';
import { showCard, showVolume, volumeFacts } from '../describe.ts';
import { explain } from '../explain.ts';
import { closing, STATUS } from '../job.ts';
import { type Session, UNCLEAN } from '../session.ts';
import { showBytes, showHz } from '../units.ts';

type Step = 'port' | 'image' | Exclude<StartStep, 'speed'> | 'wiring' | 'clock' | 'card' | 'volume';

interface Finding {
  step: Step;
  status: 'ok' | 'warning' | 'failed';
  message: string;
  code?: string;
  symptom?: string;
  workaround?: Workaround;
}

const MARKS = { ok: 'ok', warning: 'note', failed: 'FAIL' };

const PASSED = {
  reset: 'a card answers, in SPI mode',
  'power-up': 'it is ready',
  registers: 'they are read without error',
};

const PULL_UP = '; add 10 to 50 kΩ from MISO to 3.3 V';

const IDLE_CLOCK =
  'a Raspberry Pi 0 to 4 clocks slower at idle, so wiring can pass this test and fail under load; run doctor again while the Pi is busy, or set core_freq_min in config.txt';

/** A device that shows its traffic as progress, and at Ctrl-C refuses to begin another transaction. */
function watched(device: SpiDevice, { signal, terminal }: Session): SpiDevice {
  let done = 0;
  return {
    maxTransfer: device.maxTransfer,
    select() {
      signal.throwIfAborted();
      terminal.showProgress({ label: 'testing', done, total: Number.POSITIVE_INFINITY, unit: 'bytes' });
      return device.select();
    },
    transfer(tx, rx, hz) {
      done += tx.length;
      return device.transfer(tx, rx, hz);
    },
    deselect: () => device.deselect(),
  };
}

class Doctor {
  readonly findings: Finding[] = [];
  cleanHz: number | null = null;
  /** The step that an error belongs to. */
  #step: Step = 'port';
  readonly #session: Session;
  readonly #json: boolean;

  constructor(session: Session, json: boolean) {
    this.#session = session;
    this.#json = json;
  }

  async examine(): Promise<void> {
    const session = this.#session;
    try {
      if (session.target.kind !== 'image')
        return await session.withPort(session.target, (port) => this.#examineBus(port));
      this.#step = 'image';
      await session.withDevice('read', async ({ device }) => {
        await this.#note('image', 'ok', `${showBytes(device.blockCount * BLOCK_SIZE)}, with no bus to test`);
        await this.#examineVolume(device);
      });
    } catch (error) {
      session.signal.throwIfAborted();
      const { code, symptom } = error as SdError & { symptom?: string };
      await this.#note(this.#step, 'failed', explain(error), { code, symptom });
      session.status = STATUS.failed;
    }
  }

  async #examineBus(port: SpiPort): Promise<void> {
    const { target } = this.#session;
    await this.#note('port', 'ok', `${target.text} is open`);
    this.#step = 'reset';
    const device = watched(port.device, this.#session);
    const { passed, failure, trials, cleanHz, workarounds } = await examineCard({
      ...port,
      device,
      maxHz: target.maxHz,
    });
    for (const step of passed) if (step !== 'speed') await this.#note(step, 'ok', PASSED[step]);
    this.#step = !failure || failure.step === 'speed' ? 'clock' : failure.step;
    if (failure) throw failure;
    for (const workaround of workarounds) {
      const [step, advice] =
        workaround === 'no-pull-up' ? (['wiring', PULL_UP] as const) : (['card', ''] as const);
      await this.#note(step, 'warning', WORKAROUNDS[workaround] + advice, { workaround });
    }
    this.cleanHz = cleanHz ?? null;
    if (cleanHz === undefined) {
      const what = `reads fail at every clock down to ${showHz(trials[trials.length - 1].hz)}`;
      throw sdError('EIO', what, 'check the supply and the ground wire, or try another card');
    }
    if (trials.length > 1) {
      const what = `CRC errors at ${showHz(trials[trials.length - 2].hz)} and above; the fastest clean clock is ${showHz(cleanHz)}`;
      throw sdError('EIO', what, `shorten the wires and check the ground, or add --max-hz ${cleanHz}`);
    }
    await this.#note('clock', 'ok', `reads are clean at ${showHz(cleanHz)}`);
    if (target.kind === 'spi' && ['pi0-4', 'unknown'].includes(identifyBoard()))
      await this.#note('clock', 'warning', IDLE_CLOCK);

    this.#step = 'volume';
    const card = await SdCard.open({ ...port, maxHz: cleanHz });
    await closing(
      () => card.close(),
      async () => {
        await this.#note('card', 'ok', showCard(card));
        if (card.readOnly)
          await this.#note('card', 'warning', 'it says that it is write-protected, as worn cards do');
        await this.#examineVolume(card);
      },
    );
  }

  async #examineVolume(device: BlockDevice): Promise<void> {
    this.#step = 'volume';
    const facts = await this.#session.mounted(device, 'read', async (volume) => {
      await volume.readdir('/');
      return volumeFacts(volume);
    });
    await this.#note('volume', 'ok', showVolume(facts));
    if (facts.unclean) await this.#note('volume', 'warning', UNCLEAN);
  }

  async #note(
    step: Step,
    status: Finding['status'],
    message: string,
    more?: Partial<Finding>,
  ): Promise<void> {
    this.#session.signal.throwIfAborted();
    this.findings.push({ step, status, message, ...more });
    if (!this.#json)
      await this.#session.terminal.print([`${MARKS[status].padEnd(4)}  ${step.padEnd(9)}  ${message}`]);
  }
}

/** Goes from the port to the volume, and stops at the first failure. Writes nothing to the card. */
export async function doctor(session: Session, json: boolean): Promise<void> {
  const doctor = new Doctor(session, json);
  await doctor.examine();
  const ok = session.status === STATUS.ok;
  if (json) await session.terminal.printJson({ ok, steps: doctor.findings, cleanHz: doctor.cleanHz });
  else if (ok)
    await session.terminal.print(['Every step passed. Nothing was written: sdcard-fs bench tries that.']);
}
